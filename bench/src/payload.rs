//! Bodies that say who sent them and when, and that show any damage.
//!
//! A body is a head of 16 bytes and then letters. Each byte of the head carries seven bits and has
//! its top bit set, so that a line protocol can carry it.

use std::iter::repeat_with;

pub(crate) const HEAD_BYTES: usize = 16;

const PUBLISHER_BITS: u32 = 14;
const SEQUENCE_BITS: u32 = 42;
const TIME_BITS: u32 = 35;
const CHECK_BITS: u32 = 21;

/// Neighbouring messages start at different letters, so that a splice of two is noticed.
const LETTER_OFFSETS: usize = 256;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Stamp {
    pub(crate) publisher: usize,
    pub(crate) sequence: u64,
    /// Microseconds into the run. Only the low bits travel, which repeat after nine hours.
    pub(crate) time: u64,
}

impl Stamp {
    pub(crate) fn age(self, now: u64) -> u64 {
        low(now.wrapping_sub(self.time), TIME_BITS)
    }
}

pub(crate) struct Payload {
    salt: u64,
    letters: Vec<u8>,
}

impl Payload {
    pub(crate) fn new(size: usize, salt: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(salt);
        let letters = repeat_with(|| random.u8(b'a'..=b'z'));
        Self { salt, letters: letters.take(size - HEAD_BYTES + LETTER_OFFSETS).collect() }
    }

    /// Replaces what `body` holds.
    pub(crate) fn write(&self, stamp: Stamp, body: &mut Vec<u8>) {
        body.clear();
        body.extend_from_slice(&self.head(stamp));
        body.extend_from_slice(self.tail(stamp));
    }

    /// `None` unless every byte is as it was written.
    pub(crate) fn read(&self, body: &[u8]) -> Option<Stamp> {
        let (head, tail) = body.split_first_chunk::<HEAD_BYTES>()?;
        let bits = head.iter().rfold(0, |bits, byte| bits << 7 | u128::from(byte & 0x7F));
        let stamp = Stamp {
            publisher: low(bits as u64, PUBLISHER_BITS) as usize,
            sequence: low((bits >> PUBLISHER_BITS) as u64, SEQUENCE_BITS),
            time: low((bits >> (PUBLISHER_BITS + SEQUENCE_BITS)) as u64, TIME_BITS),
        };
        (*head == self.head(stamp) && tail == self.tail(stamp)).then_some(stamp)
    }

    fn head(&self, stamp: Stamp) -> [u8; HEAD_BYTES] {
        let identity = stamp.sequence << PUBLISHER_BITS | stamp.publisher as u64;
        let time = low(stamp.time, TIME_BITS);
        let check = mix(mix(self.salt ^ identity) ^ time) >> (u64::BITS - CHECK_BITS);
        let halves = [identity, check << TIME_BITS | time];
        std::array::from_fn(|index| (halves[index / 8] >> (index % 8 * 7)) as u8 | 0x80)
    }

    fn tail(&self, stamp: Stamp) -> &[u8] {
        let offset = (stamp.sequence as usize).wrapping_add(stamp.publisher) % LETTER_OFFSETS;
        &self.letters[offset..][..self.letters.len() - LETTER_OFFSETS]
    }
}

fn low(value: u64, bits: u32) -> u64 {
    value & ((1 << bits) - 1)
}

/// Every bit of the input bears on the high bits of the output.
fn mix(value: u64) -> u64 {
    (value ^ value >> 32).wrapping_mul(0x9E37_79B9_7F4A_7C15)
}

#[cfg(test)]
mod tests {
    use super::*;

    const STAMP: Stamp = Stamp { publisher: 9999, sequence: (1 << 41) + 5, time: 123_456_789 };

    fn body(payload: &Payload, stamp: Stamp) -> Vec<u8> {
        let mut body = Vec::new();
        payload.write(stamp, &mut body);
        body
    }

    #[test]
    fn a_body_is_read_back_unless_any_bit_or_its_length_has_changed() {
        for size in [HEAD_BYTES, 17, 100] {
            let payload = Payload::new(size, 7);
            let body = body(&payload, STAMP);
            assert_eq!((body.len(), payload.read(&body)), (size, Some(STAMP)));
            assert!(!body.iter().any(u8::is_ascii_whitespace));
            for bit in 0..size * 8 {
                let mut damaged = body.clone();
                damaged[bit / 8] ^= 1 << (bit % 8);
                assert_eq!(payload.read(&damaged), None, "bit {bit}");
            }
            assert_eq!(payload.read(&body[..size - 1]), None);
            assert_eq!(payload.read(&[&body[..], b"a"].concat()), None);
            assert_eq!(Payload::new(size, 8).read(&body), None);
        }
    }

    #[test]
    fn a_head_does_not_pass_with_the_next_message_s_tail() {
        let payload = Payload::new(100, 7);
        let mut spliced = body(&payload, Stamp { sequence: STAMP.sequence + 1, ..STAMP });
        spliced[..HEAD_BYTES].copy_from_slice(&body(&payload, STAMP)[..HEAD_BYTES]);
        assert_eq!(payload.read(&spliced), None);
    }

    #[test]
    fn an_age_is_right_when_the_clock_has_outgrown_its_bits() {
        let (payload, time) = (Payload::new(16, 7), (3 << TIME_BITS) - 10);
        let stamp = payload.read(&body(&payload, Stamp { time, ..STAMP })).unwrap();
        assert_eq!(stamp.age(time + 25), 25);
    }
}

//! WebSocket frames, with no I/O.

const FINAL: u8 = 0x80;
const RESERVED: u8 = 0x70;
const MASKED: u8 = 0x80;
/// The longest payload whose length fits in a header's second byte, and of any control frame.
const MAX_SHORT_BYTES: usize = 125;
const LENGTH_IN_2_BYTES: u8 = 126;
const LENGTH_IN_8_BYTES: u8 = 127;
const MAX_HEADER_BYTES: usize = 14;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Opcode {
    #[default]
    Continuation = 0,
    Text = 1,
    Binary = 2,
    Close = 8,
    Ping = 9,
    Pong = 10,
}

impl Opcode {
    fn of(first_byte: u8) -> Option<Self> {
        use Opcode::*;
        [Continuation, Text, Binary, Close, Ping, Pong]
            .into_iter()
            .find(|opcode| *opcode as u8 == first_byte & 0x0F)
    }

    fn is_control(self) -> bool {
        matches!(self, Self::Close | Self::Ping | Self::Pong)
    }
}

/// A frame's header, or as much of it as has arrived.
#[derive(Debug, Default)]
pub(super) struct Header {
    buffer: [u8; MAX_HEADER_BYTES],
    length: usize,
}

impl Header {
    /// The header of a server's frame, which is final and has no mask.
    pub(super) fn new(opcode: Opcode, payload_bytes: usize) -> Self {
        let mut header = Self::default();
        header.push(&[FINAL | opcode as u8]);
        if payload_bytes <= MAX_SHORT_BYTES {
            header.push(&[payload_bytes as u8]);
        } else if let Ok(length) = u16::try_from(payload_bytes) {
            header.push(&[LENGTH_IN_2_BYTES]);
            header.push(&length.to_be_bytes());
        } else {
            header.push(&[LENGTH_IN_8_BYTES]);
            header.push(&(payload_bytes as u64).to_be_bytes());
        }
        header
    }

    pub(super) fn bytes(&self) -> &[u8] {
        &self.buffer[..self.length]
    }

    fn push(&mut self, bytes: &[u8]) {
        self.buffer[self.length..][..bytes.len()].copy_from_slice(bytes);
        self.length += bytes.len();
    }
}

/// Why the input ended.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum End {
    #[default]
    Normal,
    ProtocolError(&'static str),
    UnwantedText,
}

impl End {
    /// The payload of the server's close frame: a status code and a reason.
    pub(super) fn payload(self) -> Vec<u8> {
        let (code, reason) = match self {
            Self::Normal => (1000_u16, ""),
            Self::ProtocolError(reason) => (1002, reason),
            Self::UnwantedText => (1003, "this protocol needs binary messages"),
        };
        [&code.to_be_bytes(), reason.as_bytes()].concat()
    }
}

/// Turns a client's frames into their data, in pieces of any size.
#[derive(Debug, Default)]
pub(super) struct Decoder {
    refuses_text: bool,
    header: Header,
    opcode: Opcode,
    /// How much of the current frame's payload is still to come.
    remaining: u64,
    /// It is rotated, so that its first byte is for the next byte of the payload.
    mask: [u8; 4],
    is_in_message: bool,
    /// The payload of a ping that is still arriving.
    partial_ping: Vec<u8>,
    /// The latest ping that has no answer yet. The RFC lets earlier ones go unanswered.
    pub(super) ping: Option<Vec<u8>>,
    /// Once this is set, further input is dropped.
    pub(super) end: Option<End>,
}

impl Decoder {
    pub(super) fn new(refuses_text: bool) -> Self {
        Self {
            refuses_text,
            ..Self::default()
        }
    }

    /// Moves the data that these bytes carry to their front, and returns its length.
    pub(super) fn decode(&mut self, bytes: &mut [u8]) -> usize {
        let (mut read, mut kept) = (0, 0);
        while read < bytes.len() && self.end.is_none() {
            if self.remaining == 0 {
                self.header.push(&bytes[read..=read]);
                read += 1;
                match self.begin_frame() {
                    Ok(true) => self.header.length = 0,
                    Ok(false) => continue,
                    Err(reason) => {
                        self.end = Some(End::ProtocolError(reason));
                        break;
                    }
                }
            }
            let count = self.remaining.min((bytes.len() - read) as u64) as usize;
            let payload = read..read + count;
            self.unmask(&mut bytes[payload.clone()]);
            (read, self.remaining) = (payload.end, self.remaining - count as u64);
            match self.opcode {
                Opcode::Text if self.refuses_text => self.end = Some(End::UnwantedText),
                Opcode::Continuation | Opcode::Text | Opcode::Binary => {
                    bytes.copy_within(payload, kept);
                    kept += count;
                }
                Opcode::Ping => {
                    self.partial_ping.extend_from_slice(&bytes[payload]);
                    if self.remaining == 0 {
                        self.ping = Some(std::mem::take(&mut self.partial_ping));
                    }
                }
                Opcode::Close => self.end = Some(End::Normal),
                Opcode::Pong => {}
            }
        }
        kept
    }

    /// Begins the next frame, or returns false if its header is not complete.
    fn begin_frame(&mut self) -> Result<bool, &'static str> {
        let [first, second, ref rest @ ..] = *self.header.bytes() else {
            return Ok(false);
        };
        if second & MASKED == 0 {
            return Err("a client's frames must be masked");
        }
        let Some((length, mask)) = rest.split_last_chunk() else {
            return Ok(false);
        };
        let remaining = match (second & !MASKED, length.len()) {
            (LENGTH_IN_2_BYTES, 2) | (LENGTH_IN_8_BYTES, 8) => length
                .iter()
                .fold(0, |sum, byte| (sum << 8) | u64::from(*byte)),
            (LENGTH_IN_2_BYTES | LENGTH_IN_8_BYTES, _) => return Ok(false),
            (short, _) => short.into(),
        };
        let opcode = Opcode::of(first).ok_or("unknown opcode")?;
        let is_final = first & FINAL != 0;
        if first & RESERVED != 0 {
            return Err("a reserved bit is set, and no extension was agreed");
        } else if opcode.is_control() {
            if !is_final || remaining > MAX_SHORT_BYTES as u64 {
                return Err("a control frame must be whole, and at most 125 bytes");
            }
        } else if self.is_in_message == (opcode == Opcode::Continuation) {
            self.is_in_message = !is_final;
        } else {
            return Err("a message's fragments are out of order");
        }
        (self.opcode, self.remaining, self.mask) = (opcode, remaining, *mask);
        Ok(true)
    }

    fn unmask(&mut self, payload: &mut [u8]) {
        let mask = u32::from_ne_bytes(self.mask);
        let (words, rest) = payload.as_chunks_mut();
        for word in words {
            *word = (u32::from_ne_bytes(*word) ^ mask).to_ne_bytes();
        }
        for (byte, mask) in rest.iter_mut().zip(self.mask) {
            *byte ^= mask;
        }
        self.mask.rotate_left(rest.len());
    }
}

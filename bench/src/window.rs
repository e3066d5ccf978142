//! Which of a publisher's messages have arrived: a bit for each, from the oldest that has not.

use std::collections::VecDeque;

const WORD: u64 = u64::BITS as u64;

#[derive(Debug, Clone, Default)]
pub(crate) struct Window {
    /// The number of the first bit. All before it have arrived.
    start: u64,
    words: VecDeque<u64>,
}

impl Window {
    /// Returns whether it is new.
    pub(crate) fn insert(&mut self, sequence: u64) -> bool {
        let Some(offset) = sequence.checked_sub(self.start) else { return false };
        let (index, bit) = ((offset / WORD) as usize, 1 << (offset % WORD));
        if index >= self.words.len() {
            self.words.resize(index + 1, 0);
        }
        let is_new = self.words[index] & bit == 0;
        self.words[index] |= bit;
        while self.words.pop_front_if(|word| *word == u64::MAX).is_some() {
            self.start += WORD;
        }
        is_new
    }

    pub(crate) fn oldest_missing(&self) -> u64 {
        self.start + self.words.front().map_or(0, |word| word.trailing_ones().into())
    }

    pub(crate) fn missing_before(&self, end: u64) -> u64 {
        let is_missing = |offset: &u64| {
            let word = self.words.get((offset / WORD) as usize);
            word.is_none_or(|word| word >> (offset % WORD) & 1 == 0)
        };
        (0..end.saturating_sub(self.start)).filter(is_missing).count() as u64
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn it_agrees_with_a_set_and_forgets_what_is_complete() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut window, mut set, mut oldest) = (Window::default(), BTreeSet::new(), 0_u64);
        while oldest < 500 {
            let sequence = (oldest + random.u64(..200)).saturating_sub(100);
            assert_eq!(window.insert(sequence), set.insert(sequence));
            while set.contains(&oldest) {
                oldest += 1;
            }
            assert_eq!(window.oldest_missing(), oldest);
            let end = oldest + random.u64(..150);
            assert_eq!(window.missing_before(end), end - set.range(..end).count() as u64);
            assert!(window.words.len() <= 3);
        }
    }
}

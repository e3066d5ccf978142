//! What a consumer has been delivered and has not settled, by tag.

use std::collections::BTreeMap;

use crate::queue::Run;

#[derive(Debug, Default)]
pub(super) struct Unsettled {
    /// By each run's last tag, so that settling in order leaves the keys as they are.
    runs: BTreeMap<u64, Run>,
    last_tag: u64,
    count: u64,
}

impl Unsettled {
    pub(super) fn count(&self) -> u64 {
        self.count
    }

    pub(super) fn next_tag(&self) -> u64 {
        self.last_tag + 1
    }

    pub(super) fn push(&mut self, run: Run) {
        self.last_tag += run.count();
        self.put(self.last_tag, run);
    }

    pub(super) fn take(&mut self, tag: u64) -> Option<Run> {
        let (&last, run) = self.runs.range(tag..).next()?;
        let earlier = (run.count() - 1).checked_sub(last - tag)?;
        let mut run = self.remove(last)?;
        if earlier > 0 {
            let (before, rest) = run.split(earlier);
            self.put(tag - 1, before);
            run = rest?;
        }
        Some(self.keep_rest(last, run.split(1)))
    }

    /// Takes the oldest run, or as much of it as has tags up to `through`.
    pub(super) fn take_oldest(&mut self, through: u64) -> Option<Run> {
        let (&last, run) = self.runs.first_key_value()?;
        let count =
            run.count().checked_sub(last.saturating_sub(through)).filter(|count| *count > 0)?;
        let run = self.remove(last)?;
        Some(self.keep_rest(last, run.split(count)))
    }

    fn keep_rest(&mut self, last: u64, (taken, rest): (Run, Option<Run>)) -> Run {
        rest.into_iter().for_each(|rest| self.put(last, rest));
        taken
    }

    fn put(&mut self, last: u64, mut run: Run) {
        run.loosen();
        self.count += run.count();
        self.runs.insert(last, run);
    }

    fn remove(&mut self, last: u64) -> Option<Run> {
        self.runs.remove(&last).inspect(|run| self.count -= run.count())
    }
}

//! StatsD's lines, packed into datagrams. There is no I/O here.

use std::collections::HashMap;
use std::fmt::Write;
use std::mem;

use broker_core::inspect::Histogram;
use postyard_metrics::{Kind, Label, Sink};

/// With IPv6 and UDP headers, this still fits Ethernet's MTU of 1,500.
const MAX_DATAGRAM_BYTES: usize = 1432;

pub(crate) struct Encoder {
    prefix: String,
    /// The metric that is being written.
    name: String,
    kind: Kind,
    datagrams: Vec<String>,
    /// This round's counters, apart from those at zero.
    counts: HashMap<String, u64>,
    /// The same for the last round. The first round has none, and sends no counter: what was counted
    /// before a reload has been sent already.
    previous_counts: Option<HashMap<String, u64>>,
}

impl Encoder {
    pub(crate) fn new(prefix: &str) -> Self {
        Self {
            prefix: prefix.to_owned(),
            name: String::new(),
            kind: Kind::Gauge,
            datagrams: Vec::new(),
            counts: HashMap::new(),
            previous_counts: None,
        }
    }

    /// Returns the datagrams for what has been reported since the last call.
    pub(crate) fn finish_round(&mut self) -> Vec<String> {
        self.previous_counts = Some(mem::take(&mut self.counts));
        mem::take(&mut self.datagrams)
    }

    /// StatsD adds up what it is sent, so a counter is sent as its rise since the last round.
    fn count(&mut self, series: String, total: u64) {
        if let Some(previous) = &self.previous_counts {
            let before = previous.get(&series).copied().unwrap_or(0);
            // A counter that has fallen belongs to a new queue of the same name.
            let rise = total.checked_sub(before).unwrap_or(total);
            if rise > 0 {
                self.push(format!("{series}:{rise}|c"));
            }
        }
        self.counts.insert(series, total);
    }

    fn push(&mut self, line: String) {
        match self.datagrams.last_mut() {
            Some(last) if last.len() + 1 + line.len() <= MAX_DATAGRAM_BYTES => {
                last.extend(["\n", &line]);
            }
            _ if line.len() <= MAX_DATAGRAM_BYTES => self.datagrams.push(line),
            _ => tracing::debug!("a line is too long for a datagram: {line}"),
        }
    }
}

impl Sink for Encoder {
    fn metric(&mut self, name: &str, kind: Kind, _help: &str) {
        (self.name, self.kind) = (format!("{}.{name}", self.prefix), kind);
    }

    fn sample(&mut self, labels: &[Label<'_>], value: u64) {
        if (self.kind, value) == (Kind::Counter, 0) {
            return;
        }
        let mut series = self.name.clone();
        for (_, text) in labels {
            series.push('.');
            escape(text, &mut series);
        }
        match self.kind {
            Kind::Counter => self.count(series, value),
            Kind::Gauge => self.push(format!("{series}:{value}|g")),
        }
    }

    /// A StatsD timer needs each single duration, so this sends their number and their sum.
    fn durations(&mut self, name: &str, help: &str, times: &Histogram) {
        let sum = u64::try_from(times.sum().as_micros()).unwrap_or(u64::MAX);
        for (suffix, value) in [("count", times.count()), ("microseconds", sum)] {
            self.metric(&format!("{name}_{suffix}"), Kind::Counter, help);
            self.sample(&[], value);
        }
    }
}

/// Whether every collector takes this byte as part of a word.
pub(crate) fn is_plain(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'-')
}

/// Writes each byte that is not plain as `_` and two hex digits. An `_` that would look like such an
/// escape is escaped too, so that different names never share a series.
fn escape(text: &str, out: &mut String) {
    let bytes = text.as_bytes();
    for (index, &byte) in bytes.iter().enumerate() {
        let looks_escaped = matches!(
            bytes[index..],
            [
                b'_',
                b'0'..=b'9' | b'A'..=b'F',
                b'0'..=b'9' | b'A'..=b'F',
                ..,
            ]
        );
        if is_plain(byte) && !looks_escaped {
            out.push(byte.into());
        } else {
            let _ = write!(out, "_{byte:02X}");
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn round(encoder: &mut Encoder, kind: Kind, samples: &[(&str, u64)]) -> Vec<String> {
        encoder.metric("m", kind, "");
        for (queue, value) in samples {
            encoder.sample(&[("queue", queue)], *value);
        }
        encoder.finish_round()
    }

    fn unescape(mut text: &str) -> Vec<u8> {
        let mut bytes = Vec::new();
        while let Some(first) = text.bytes().next() {
            let digits = text
                .get(1..3)
                .filter(|it| first == b'_' && *it == it.to_uppercase());
            let escaped = digits.and_then(|it| u8::from_str_radix(it, 16).ok());
            bytes.push(escaped.unwrap_or(first));
            text = &text[if escaped.is_some() { 3 } else { 1 }..];
        }
        bytes
    }

    #[test]
    fn a_counter_is_sent_as_its_rise() {
        let mut encoder = Encoder::new("p");
        let mut counted = |samples: &[_]| round(&mut encoder, Kind::Counter, samples).concat();
        assert_eq!(counted(&[("a", 5)]), "");
        assert_eq!(counted(&[("a", 7), ("b", 1)]), "p.m.a:2|c\np.m.b:1|c");
        assert_eq!(counted(&[("a", 7)]), "");
        assert_eq!(counted(&[("a", 3), ("b", 4)]), "p.m.a:3|c\np.m.b:4|c");
    }

    #[test]
    fn a_line_that_no_datagram_holds_is_left_out() {
        let samples = [("a", 1), (&*".".repeat(500), 2), ("b", 0)];
        let datagrams = round(&mut Encoder::new("p"), Kind::Gauge, &samples);
        assert_eq!(datagrams, ["p.m.a:1|g\np.m.b:0|g"]);
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 64,
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            ..ProptestConfig::default()
        })]

        #[test]
        fn any_names_arrive_whole_in_datagrams_that_fit(
            names in prop::collection::vec("[_2EFa.:|@#,\n é-]{1,60}", 1..60),
        ) {
            let samples = Vec::from_iter(names.iter().map(|name| (name.as_str(), 1)));
            let datagrams = round(&mut Encoder::new("p"), Kind::Gauge, &samples);
            prop_assert!(datagrams.iter().all(|it| it.len() <= MAX_DATAGRAM_BYTES));
            let lines = Vec::from_iter(datagrams.iter().flat_map(|it| it.split('\n')));
            prop_assert_eq!(lines.len(), names.len());
            for (line, name) in lines.iter().zip(&names) {
                let word = line.strip_prefix("p.m.").unwrap().strip_suffix(":1|g").unwrap();
                prop_assert!(word.bytes().all(is_plain));
                prop_assert_eq!(unescape(word), name.as_bytes());
            }
        }
    }
}

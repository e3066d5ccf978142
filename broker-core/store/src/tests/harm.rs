//! Damages a store's files, and works out which messages stay intact.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use fastrand::Rng;

use super::model::Model;
use crate::frame::{FILE_HEADER_BYTES, FRAME_HEADER_BYTES, PADDING};
use crate::scanner::Scanner;
use crate::simulation::disk::SimDisk;
use crate::simulation::image::Image;
use crate::{QueueId, Record};

/// The header of a file and that of its first frame.
const HEADS_BYTES: usize = FILE_HEADER_BYTES as usize + FRAME_HEADER_BYTES;

pub(super) struct Harm {
    before: Image,
    pub(super) after: Image,
}

struct Frame {
    bytes: Range<usize>,
    ends_batch: bool,
    messages: Vec<(QueueId, u64)>,
}

impl Harm {
    pub(super) fn random(before: Image, rng: &mut Rng) -> Self {
        let (mut after, open) = (before.clone(), open_segment(&before));
        for _ in 0..rng.usize(1..4) {
            let name = if rng.u8(..3) == 0 {
                open
            } else {
                rng.choice(before.names.keys()).unwrap()
            };
            let Some(bytes) = after.contents(name).filter(|bytes| !bytes.is_empty()) else {
                continue;
            };
            let (mut bytes, at) = (bytes.to_vec(), rng.usize(..bytes.len()));
            let is_deleted = rng.u8(..8) == 0;
            match rng.u8(..10) {
                0 => bytes.truncate(at),
                1 => bytes.truncate(rng.choice(frames(&before, name)).unwrap().bytes.start),
                2 => bytes[..at].fill(0),
                3 => {
                    for byte in bytes[at..].iter_mut().take(64) {
                        *byte = rng.u8(..);
                    }
                }
                4 => bytes[at % HEADS_BYTES] ^= 1 << rng.u8(..8),
                _ => bytes[at] ^= 1 << rng.u8(..8),
            }
            after.tamper(name, (!is_deleted).then_some(bytes));
        }
        Self { before, after }
    }

    /// What is left of each file that has other bytes than it had, and not just fewer.
    pub(super) fn garbled(&self) -> impl Iterator<Item = (&str, &[u8])> {
        let was = |name| self.before.contents(name).unwrap_or_default();
        self.after
            .files()
            .filter(move |(name, bytes)| !was(name).starts_with(bytes))
    }

    pub(super) fn spares_open_segment(&self) -> bool {
        let open = open_segment(&self.before);
        self.after.contents(open) == self.before.contents(open)
    }

    /// Whether the open segment now ends with an earlier batch. Nothing can tell that from a store
    /// that never got the later ones.
    pub(super) fn turns_time_back(&self) -> bool {
        let open = open_segment(&self.before);
        let length = self.after.contents(open).map(<[u8]>::len);
        let earlier = frames(&self.before, open).into_iter().rev().skip(1);
        earlier
            .into_iter()
            .any(|frame| frame.ends_batch && Some(frame.bytes.end) == length)
    }

    /// The live messages whose durable record is untouched, in a file that can still be parsed.
    pub(super) fn intact_messages(&self, model: &Model) -> BTreeSet<(QueueId, u64)> {
        let (mut is_intact, open) = (BTreeMap::new(), open_segment(&self.before));
        // The open segment is last, since it overrules the unsynced end of a stream's file.
        let names = self
            .before
            .names
            .keys()
            .map(String::as_str)
            .filter(|name| *name != open);
        for name in names.chain([open]) {
            let frames = frames(&self.before, name);
            let has_marker = [12..20, 24..32].into_iter().any(|at| self.spares(name, at))
                || frames
                    .last()
                    .is_some_and(|last| self.spares_end(name, last.bytes.clone()));
            for frame in frames {
                let is_spared = has_marker && self.spares(name, frame.bytes);
                let is_home = |(id, _): &(QueueId, u64)| {
                    let is_stream = model.queues.get(id).is_some_and(|q| q.spec.is_stream());
                    name == open || is_stream == name.starts_with("stream")
                };
                is_intact.extend(
                    frame
                        .messages
                        .into_iter()
                        .filter(is_home)
                        .map(|m| (m, is_spared)),
                );
            }
        }
        model
            .messages()
            .map(|(message, _)| message)
            .filter(|message| is_intact[message])
            .collect()
    }

    /// Whether the last frame is untouched, and nothing but padding follows it.
    fn spares_end(&self, name: &str, last: Range<usize>) -> bool {
        let rest = self
            .after
            .contents(name)
            .and_then(|all| all.get(last.end..));
        self.spares(name, last) && rest.is_some_and(|rest| rest.iter().all(|it| *it == PADDING))
    }

    fn spares(&self, name: &str, bytes: Range<usize>) -> bool {
        let [before, after] = [&self.before, &self.after]
            .map(|image| image.contents(name).and_then(|all| all.get(bytes.clone())));
        before == after
    }
}

pub(super) fn open_segment(image: &Image) -> &str {
    image
        .names
        .keys()
        .rfind(|name| name.ends_with(".open"))
        .expect("there is an open segment")
}

fn frames(image: &Image, name: &str) -> Vec<Frame> {
    let disk = SimDisk::new(image.clone(), Rng::with_seed(0));
    let mut scanner = Scanner::new(disk.as_disk().file(name).unwrap()).unwrap();
    let header = 0..FILE_HEADER_BYTES as usize;
    let mut frames = vec![Frame {
        bytes: header,
        ends_batch: false,
        messages: Vec::new(),
    }];
    while !scanner.end_at_padding().unwrap() {
        let frame = scanner.next().unwrap().unwrap();
        let spans = if let Record::Publish(publish) = &frame.record {
            &*publish.spans
        } else {
            &[]
        };
        let messages = spans
            .iter()
            .flat_map(|span| span.seqs.clone().map(|seq| (span.queue, seq)));
        let bytes = frame.offset as usize..frame.end() as usize;
        frames.push(Frame {
            bytes,
            ends_batch: frame.ends_batch,
            messages: messages.collect(),
        });
    }
    frames
}

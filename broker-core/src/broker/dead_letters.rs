//! Forwards what a queue has given up on to its dead-letter exchange.

use roaring::RoaringTreemap;

use super::Broker;
use crate::message::{Death, DeathReason, Handling, Message};
use crate::queue::{Queue, Run};
use crate::spec::DeadLetter;
use crate::{Receipt, cbor};

impl Broker {
    /// The copies enter the journal before the originals leave it, so a crash loses neither.
    pub(crate) async fn bury(&self, queue: &Queue, dead: Vec<(Run, DeathReason)>) {
        let spec = queue.spec();
        if let Some(route) = &spec.dead_letter {
            let mut letters = letters(&dead).peekable();
            while letters.peek().is_some() {
                // Keeps dead letters to the disk's speed. A failure stops the whole broker.
                let _ = self.forward_some(queue, route, &mut letters).await;
                tokio::task::yield_now().await;
            }
        }

        let mut stored = RoaringTreemap::new();
        dead.iter().for_each(|(run, _)| _ = stored.insert_range(run.stored_seqs()));
        drop(queue.settle(&stored));
        drop(dead);
        tokio::task::yield_now().await;
    }

    fn forward_some<'a>(
        &self,
        queue: &Queue,
        route: &DeadLetter,
        letters: &mut impl Iterator<Item = (Message<'a>, DeathReason)>,
    ) -> Receipt {
        let (mut batch, now) = (self.batch(), self.inner.shared.clock.now());
        let mut deaths = Vec::new();
        for (message, reason) in letters {
            let history = Death::history(&message, &queue.name, reason, now);
            deaths.clear();
            cbor::encode(&history, &mut deaths);
            let letter = Message {
                exchange: route.exchange.as_bytes(),
                key: route.key.as_deref().unwrap_or(message.key),
                deaths: &deaths,
                handling: Handling { ttl_ms: None, delay_ms: 0, ..message.handling },
                ..message
            };
            let cause = match batch.forward(&letter, &history) {
                Ok(0) => Some("no queue takes it, or only ones that it has been through".into()),
                Ok(_) => None,
                Err(error) => Some(error.to_string()),
            };
            if let Some(cause) = cause
                && queue.warnings.allows()
            {
                tracing::warn!(queue = queue.name, "dropping a dead letter: {cause}");
            }
            if batch.is_spent() {
                break;
            }
        }
        batch.finish()
    }
}

fn letters(
    dead: &[(Run, DeathReason)],
) -> Box<dyn Iterator<Item = (Message<'_>, DeathReason)> + Send + '_> {
    Box::new(dead.iter().flat_map(|(run, reason)| run.messages().map(|message| (message, *reason))))
}

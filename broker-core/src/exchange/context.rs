//! What a [`StatefulRouter`](super::StatefulRouter) may do.

use std::fmt::Display;
use std::time::{Duration, SystemTime};

use fastrand::Rng;
use postyard_types::MAX_NAME_BYTES;
use postyard_types::message::{EditedHeaders, HeaderValue, Message, MessageExt, encoding};

use super::{Binding, Destination, Destinations, State, Stateful, Targets};

/// What a router may do with one message. None of it takes effect unless the message is accepted.
#[derive(Debug)]
pub struct RouteContext<'a> {
    message: &'a Message<'a>,
    destinations: &'a [Destination],
    targets: &'a mut Targets,
    state: &'a mut State,
    random: &'a mut Rng,
    edited: Option<EditedHeaders>,
    refusal: Option<String>,
}

impl<'a> RouteContext<'a> {
    /// Sends the message to this destination.
    pub fn add(&mut self, destination: Destination) {
        self.targets.add(destination);
    }

    /// Sends the message to all of these.
    pub fn add_all(&mut self, destinations: &Destinations) {
        self.targets.add_all(destinations);
    }

    /// Sends the message to all [`destinations`](Self::destinations), as a fanout does.
    pub fn add_every_destination(&mut self) {
        for destination in self.destinations {
            self.targets.add(*destination);
        }
    }

    /// What the exchange's bindings lead to: each once, in order of name.
    pub fn destinations(&self) -> &'a [Destination] {
        self.destinations
    }

    /// The exchange's state. It survives a restart if the exchange is durable.
    pub fn state(&mut self) -> &mut State {
        self.state
    }

    /// The broker's time, which does not go back while the broker runs.
    pub fn now(&self) -> SystemTime {
        time_of(self.state)
    }

    /// A random number. It is not fit for secrets.
    pub fn random(&mut self) -> u64 {
        self.random.u64(..)
    }

    /// Sets a header, in place of any that has this name. The exchanges that the message goes on to
    /// see the change, and so does every queue that gets it.
    pub fn set_header(&mut self, name: &str, value: HeaderValue<'_>) {
        self.edit(name, Some(value));
    }

    /// Removes a header, in the same way.
    pub fn remove_header(&mut self, name: &str) {
        self.edit(name, None);
    }

    /// Refuses the message: no queue gets it, and its publisher is told the reason.
    pub fn refuse(&mut self, reason: impl Display) {
        self.refusal
            .get_or_insert_with(|| reason.to_string().replace(char::is_control, " "));
    }

    /// Says that the exchange sends the message nowhere on purpose, as with a duplicate. If no queue
    /// gets the message, it is then not counted as unroutable. Nothing else changes.
    pub fn mark_discarded(&mut self) {
        self.targets.is_discarded = true;
    }

    /// As [`Targets::spend`].
    #[must_use]
    pub fn spend(&mut self, steps: usize) -> bool {
        self.targets.spend(steps)
    }

    fn edit(&mut self, name: &str, value: Option<HeaderValue<'_>>) {
        let current = self
            .edited
            .as_ref()
            .map_or(*self.message, |it| it.apply(self.message));
        if name.len() > MAX_NAME_BYTES {
            self.refuse(format_args!(
                "a header's name is longer than {MAX_NAME_BYTES} bytes"
            ));
        } else if self.targets.spend(current.property_bytes()) {
            self.edited = Some(EditedHeaders::new(&current, name, value));
        }
    }
}

/// What a router may do for a new binding.
#[derive(Debug)]
pub struct BindContext<'a> {
    state: &'a State,
    /// Encoded messages.
    deliveries: Vec<u8>,
}

impl<'a> BindContext<'a> {
    /// The exchange's state, for reading.
    pub fn state(&self) -> &'a State {
        self.state
    }

    /// As [`RouteContext::now`].
    pub fn now(&self) -> SystemTime {
        time_of(self.state)
    }

    /// Sends a message to the new binding's destination, ahead of all that is routed afterwards. It
    /// is stored in the same journal batch as the binding. One whose key is too long is left out.
    pub fn deliver(&mut self, message: &Message<'_>) {
        if message.key().len().max(message.exchange_bytes().len()) <= MAX_NAME_BYTES {
            encoding::encode(message, &mut self.deliveries);
        }
    }
}

fn time_of(state: &State) -> SystemTime {
    SystemTime::UNIX_EPOCH + Duration::from_millis(state.now())
}

impl Stateful {
    /// Runs the router, and leaves its changes to `state` uncommitted. Returns the headers if it has
    /// changed them, or why the message is refused.
    pub(crate) fn route_with(
        &self,
        message: &Message<'_>,
        targets: &mut Targets,
        state: &mut State,
        random: &mut Rng,
    ) -> Result<Option<EditedHeaders>, String> {
        let destinations = &self.destinations[..];
        let mut cx = RouteContext {
            message,
            destinations,
            targets,
            state,
            random,
            edited: None,
            refusal: None,
        };
        self.router.route(message, &mut cx);
        cx.refusal
            .or(cx.state.take_error())
            .map_or(Ok(cx.edited), Err)
    }

    /// The encoded messages that a new binding gets first.
    pub(crate) fn deliveries_for(&self, binding: &Binding, state: &State) -> Vec<u8> {
        let mut cx = BindContext {
            state,
            deliveries: Vec::new(),
        };
        self.router.on_bind(binding, &mut cx);
        cx.deliveries
    }
}

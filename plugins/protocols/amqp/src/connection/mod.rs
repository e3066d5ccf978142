//! An open connection: it reads frames, hands them to channels, and lets those deliver.

mod batch;
mod blocked;
mod channels;
mod commits;
mod heartbeat;

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use broker_core::net::{Flow, InputBudget, Link, Output};
use broker_core::{Turn, Wait};
use tokio::time::{Sleep, sleep};

use self::blocked::Blocked;
use self::channels::Channels;
use self::commits::Commits;
use self::heartbeat::Heartbeat;
use crate::buffer::BufferBudget;
use crate::client::{Client, Negotiated};
use crate::close::{CLOSE_TIMEOUT, CloseReason, stopping};
use crate::error::{AmqpError, Interruption, ReplyCode};
use crate::login::{Login, PendingLogin, log_in};
use crate::ready::ReadyList;
use crate::wire::{ConnectionMethod, Frame, Writer, id};

/// How far replies may run ahead of the socket, on top of deliveries.
const REPLY_BYTES: usize = 256 * 1024;
/// A connection may buffer this much of unfinished messages and transactions, plus two messages of
/// the largest size.
const UNFINISHED_BYTES: usize = 32 << 20;

pub(crate) struct Connection {
    channels: Channels,
    client: Client,
    commits: Commits,
    heartbeat: Option<Heartbeat>,
    /// What the next frame waits for.
    wait: Option<Wait>,
    /// The password check that is running, if the next frame is `update-secret`.
    secret_check: Option<PendingLogin>,
    blocked: Option<Box<Blocked>>,
    /// The budget for the frames that a [`Blocked`] connection defers.
    read_ahead_budget: InputBudget,
    /// No frame is handled while this many bytes are unsent. The limit is above what deliveries
    /// take, so that a client that reads only after it has written can finish writing.
    output_limit: usize,
    /// When a stopping broker no longer waits for acknowledgements.
    shutdown_deadline: Option<Pin<Box<Sleep>>>,
}

/// The frames that have not been handled yet.
struct Frames<'a> {
    bytes: &'a [u8],
    /// Whether it is worth waiting for more to be added.
    may_grow: bool,
}

/// Why no more frames are handled for now.
enum Stop {
    Flow(Flow),
    Blocked(Wait),
}

impl Connection {
    pub(crate) fn new(
        Login { user, broker }: Login,
        negotiated: Negotiated,
        read_ahead_budget: InputBudget,
    ) -> Self {
        let own_bytes = 2 * broker.limits().max_message_size as usize + UNFINISHED_BYTES;
        let buffer_budget = BufferBudget::new(own_bytes, broker.input_budget());
        Self {
            channels: Channels::default(),
            client: Client {
                broker,
                user,
                negotiated,
                buffer_budget,
                ready: ReadyList::default(),
            },
            commits: Commits::default(),
            heartbeat: Heartbeat::new(negotiated.heartbeat),
            wait: None,
            secret_check: None,
            blocked: None,
            read_ahead_budget,
            output_limit: REPLY_BYTES,
            shutdown_deadline: None,
        }
    }

    pub(crate) fn work(
        &mut self,
        cx: &mut Context<'_>,
        link: &mut Link,
    ) -> Result<Flow, CloseReason> {
        if let Poll::Ready(reason) = self.client.broker.poll_closed(cx) {
            return Err(ReplyCode::ConnectionForced.because(reason).into());
        }
        self.commits.poll(cx, &mut link.output)?;
        let mut flow = self.read(cx, link)?;
        if self.commits.poll(cx, &mut link.output)? && flow == Flow::Paused {
            flow = Flow::Busy;
        }

        let had_room = !link.output.is_full();
        let is_closing = link.stopping || link.input.is_finished();
        self.channels.deliver(
            cx,
            &self.client,
            is_closing,
            &mut self.commits,
            &mut link.output,
        );
        if had_room {
            self.output_limit = link.output.unsent_bytes() + REPLY_BYTES;
        }

        if let Some(heartbeat) = &mut self.heartbeat {
            heartbeat.poll(cx, flow, link)?;
        }
        if link.stopping
            && (!self.channels.holds_deliveries() || self.is_past_shutdown_deadline(cx))
        {
            return Err(stopping().into());
        }
        Ok(flow)
    }

    /// Moves the pending confirms to the output, each behind its receipt.
    pub(crate) fn finish(self, output: &mut Output) {
        self.commits.finish(output);
    }

    /// The deadline is a little before the end of the grace period, which leaves time to send
    /// `connection.close`.
    fn is_past_shutdown_deadline(&mut self, cx: &mut Context<'_>) -> bool {
        let grace = self.client.broker.limits().shutdown_grace;
        let wait = || Box::pin(sleep(grace - (2 * CLOSE_TIMEOUT).min(grace / 2)));
        self.shutdown_deadline
            .get_or_insert_with(wait)
            .as_mut()
            .poll(cx)
            .is_ready()
    }

    fn read(&mut self, cx: &mut Context<'_>, link: &mut Link) -> Result<Flow, CloseReason> {
        loop {
            if let Some(wait) = &mut self.wait
                && let Some(flow) = wait.holds_up(cx)
            {
                if flow == Flow::Paused {
                    return Ok(flow);
                }
                let blocked = self.blocked.get_or_insert_with(|| {
                    Blocked::begin(
                        wait,
                        &self.client.negotiated,
                        &self.read_ahead_budget,
                        &mut link.output,
                    )
                });
                blocked.read_ahead(&mut link.input, &mut self.channels)?;
                return Ok(Flow::Stalled);
            }
            self.wait = None;
            let stop = match self.handle_deferred(cx, &mut link.output)? {
                Stop::Flow(Flow::NeedsInput) => self.handle_input(cx, link)?,
                stop => stop,
            };
            match stop {
                Stop::Blocked(wait) => self.wait = Some(wait),
                Stop::Flow(flow) => {
                    if let Some(blocked) = self.blocked.take_if(|it| it.deferred().is_empty()) {
                        blocked.end(&mut link.output);
                    }
                    return Ok(flow);
                }
            }
        }
    }

    fn handle_deferred(
        &mut self,
        cx: &mut Context<'_>,
        output: &mut Output,
    ) -> Result<Stop, CloseReason> {
        let Some(mut blocked) = self.blocked.take() else {
            return Ok(Stop::Flow(Flow::NeedsInput));
        };
        let mut frames = Frames {
            bytes: blocked.deferred(),
            may_grow: false,
        };
        let stop = self.handle_frames(cx, &mut frames, output);
        blocked.keep_last(frames.bytes.len());
        self.blocked = Some(blocked);
        stop
    }

    fn handle_input(&mut self, cx: &mut Context<'_>, link: &mut Link) -> Result<Stop, CloseReason> {
        let Link { input, output, .. } = link;
        let mut may_grow = true;
        loop {
            let mut frames = Frames {
                bytes: input.bytes(),
                may_grow,
            };
            let stop = self.handle_frames(cx, &mut frames, output);
            input.consume(input.bytes().len() - frames.bytes.len());
            if !may_grow || !matches!(stop, Ok(Stop::Flow(Flow::NeedsInput))) || input.want_more() {
                return stop;
            }
            // There is no room to wait for a whole message, but there always is for one frame.
            may_grow = false;
        }
    }

    fn handle_frames(
        &mut self,
        cx: &mut Context<'_>,
        frames: &mut Frames<'_>,
        output: &mut Output,
    ) -> Result<Stop, CloseReason> {
        let mut turn = Turn::default();
        while let Some(frame) = Frame::first(frames.bytes, self.client.negotiated.frame_max)? {
            if output.unsent_bytes() >= self.output_limit || self.commits.is_full() {
                return Ok(Stop::Flow(Flow::Paused));
            }
            let stop = if frame.is_batched() {
                self.handle_batch(frames, output)?
            } else if self.commits.is_empty() {
                self.handle_method(cx, frame, frames, output)?
            } else {
                // A method must see what was published before it, and follow its confirms.
                Some(Stop::Flow(Flow::Paused))
            };
            match stop {
                Some(stop) => return Ok(stop),
                None if frames.bytes.is_empty() => break,
                None if turn.is_spent() => {
                    return Ok(Stop::Flow(Flow::Busy));
                }
                None => {}
            }
        }
        Ok(Stop::Flow(Flow::NeedsInput))
    }

    fn handle_method(
        &mut self,
        cx: &mut Context<'_>,
        frame: Frame<'_>,
        frames: &mut Frames<'_>,
        output: &mut Output,
    ) -> Result<Option<Stop>, CloseReason> {
        if frame.channel == 0 {
            match ConnectionMethod::parse(frame.payload)? {
                ConnectionMethod::Close => return Err(CloseReason::Requested),
                ConnectionMethod::UpdateSecret(password) => {
                    let Poll::Ready(checked) = self.check_secret(cx, password) else {
                        return Ok(Some(Stop::Flow(Flow::Paused)));
                    };
                    checked.map_err(|error| error.during(frame.method()))?;
                    output.put(&Writer::method(id::CONNECTION_UPDATE_SECRET_OK).frame(0));
                }
                _ => {
                    let error = ReplyCode::CommandInvalid.because("the connection is already open");
                    return Err(error.during(frame.method()).into());
                }
            }
        } else if let Err(interruption) = self.channels.handle(cx, frame, &self.client, output) {
            return self.handle_interruption(
                interruption.during(frame.method()),
                frame,
                frames,
                output,
            );
        }
        frames.skip(frame.length());
        Ok(None)
    }

    fn check_secret(
        &mut self,
        cx: &mut Context<'_>,
        password: &[u8],
    ) -> Poll<Result<(), AmqpError>> {
        let Client { broker, user, .. } = &self.client;
        // With no users there is no secret for a new one to be checked against.
        if broker.user().is_none() {
            return Poll::Ready(Ok(()));
        }
        let pending = self
            .secret_check
            .get_or_insert_with(|| log_in(broker, user, password));
        let login = ready!(pending.as_mut().poll(cx));
        self.secret_check = None;
        Poll::Ready(login.map(drop))
    }

    /// Decides what happens to the first frame, which could not be handled.
    fn handle_interruption(
        &mut self,
        interruption: Interruption,
        frame: Frame<'_>,
        frames: &mut Frames<'_>,
        output: &mut Output,
    ) -> Result<Option<Stop>, CloseReason> {
        match interruption {
            Interruption::Blocked(wait) => Ok(Some(Stop::Blocked(wait))),
            Interruption::AwaitCommit(receipt) => {
                self.commits.push(receipt, Vec::new(), output);
                Ok(None)
            }
            Interruption::Pending => Ok(Some(Stop::Flow(Flow::Paused))),
            Interruption::Error(error) if error.is_channel_error() => {
                self.channels.close(
                    frame.channel,
                    error,
                    &self.client,
                    &mut self.commits,
                    output,
                );
                frames.skip(frame.length());
                Ok(None)
            }
            Interruption::Error(error) => Err(error.into()),
        }
    }
}

impl Frames<'_> {
    #[inline]
    fn skip(&mut self, length: usize) {
        self.bytes = &self.bytes[length..];
    }
}

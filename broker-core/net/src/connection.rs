//! Drives one connection: moves bytes between its socket and its session.
//!
//! Start at `Sessions::handle`. Each `poll_round` reads once, calls [`Session::work`] and writes.
//! Publishing and delivering both happen inside that call.

use std::future::poll_fn;
use std::io;
use std::net::SocketAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::io::AsyncWriteExt;
use tokio::time::{Sleep, sleep, timeout};

use crate::hang_up::HangUpTimer;
use crate::{Flow, Handler, Input, InputBudget, Link, Output, Service, Session, Shutdown, Socket};

/// A connection yields its thread after it has moved this many bytes without sleeping. Yielding
/// more often makes threads pass connections back and forth, which costs a third more CPU.
const YIELD_BYTES: usize = 1 << 20;
/// After a read of this size, more input is probably waiting.
const LARGE_READ_BYTES: usize = 64 * 1024;
/// How long a finished connection waits for its client to take any more of the last output.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(30);
/// While the server stops, all of that output must be sent within this time.
const STOPPING_TIMEOUT: Duration = Duration::from_millis(400);
/// How long a client has to close first, in a protocol that lets it.
const CLIENT_CLOSE_TIMEOUT: Duration = Duration::from_secs(1);
const LINGER: Duration = Duration::from_secs(2);
const HTTP_POST: &[u8] = b"POST /";
const EVICTED: &str = "too many clients have stopped in the middle of a message; send it again";

/// Gives each client a session of the service.
pub(crate) struct Sessions<S> {
    pub(crate) service: S,
    pub(crate) budget: InputBudget,
    pub(crate) shutdown: Shutdown,
    pub(crate) login_timeout: Duration,
}

impl<S: Service> Handler for Sessions<S> {
    // An `async fn` would keep a second copy of its arguments for as long as the connection lasts.
    fn handle(
        self: Arc<Self>,
        socket: Socket,
        peer: SocketAddr,
    ) -> impl Future<Output = ()> + Send {
        let mut connection = Connection::new(socket, &self.budget, Arc::clone(&self));
        async move {
            let mut session = self.service.open(peer, &mut connection.link.output);
            let mut outcome = connection.run(&mut session, &self.shutdown).await;
            if outcome.is_ok() {
                // This future and the close below are boxed, to keep timers out of an idle task.
                outcome = Box::pin(connection.flush(&self.shutdown)).await;
            }
            session.closed(&connection.link.output);
            let lets_client_close = session.lets_client_close();
            drop((session, connection.socket.permit.take()));
            match outcome {
                Ok(()) => Box::pin(connection.close(lets_client_close, &self.shutdown)).await,
                Err(error) => tracing::debug!(%peer, %error, "a connection broke"),
            }
        }
    }

    fn refusal(&self, cause: &str, output: &mut Output) {
        self.service.refusal(cause, output);
    }
}

/// Tells the client why it cannot be served, and closes the connection.
pub(crate) async fn refuse(
    socket: Socket,
    handler: Arc<impl Handler>,
    cause: String,
    shutdown: Shutdown,
) {
    let mut connection = Connection::new(socket, &InputBudget::new(0), Arc::clone(&handler));
    handler.refusal(&cause, &mut connection.link.output);
    if connection.flush(&shutdown).await.is_ok() {
        connection.close(false, &shutdown).await;
    }
}

struct Connection<H> {
    socket: Socket,
    link: Link,
    handler: Arc<H>,
    /// The bytes read and written since the task last yielded or slept.
    moved: usize,
}

enum Round {
    Moved { yields: bool },
    Ended,
}

struct Timers {
    hang_up: HangUpTimer,
    /// `None` once the session is admitted.
    login: Option<Pin<Box<Sleep>>>,
}

impl<S: Service> Connection<Sessions<S>> {
    /// An idle connection waits here, so each variable counts towards what that takes.
    async fn run(&mut self, session: &mut S::Session, shutdown: &Shutdown) -> io::Result<()> {
        let mut stop = pin!(shutdown.begun());
        // Polling this takes a lock that all connections share. Once is enough to be woken by it.
        let _ = poll_fn(|cx| Poll::Ready(stop.as_mut().poll(cx))).await;
        let mut timers = Timers {
            hang_up: HangUpTimer::default(),
            login: (!session.is_admitted()).then(|| Box::pin(sleep(self.handler.login_timeout))),
        };
        loop {
            let round = poll_fn(|cx| {
                self.link.stopping = self.handler.shutdown.has_begun();
                self.poll_timed_round(cx, session, &mut timers)
            })
            .await?;
            match round {
                Round::Moved { yields: true } => tokio::task::yield_now().await,
                Round::Moved { yields: false } => {}
                Round::Ended => return Ok(()),
            }
        }
    }

    /// Polls a round, and ends the connection if its client has not logged in in time.
    fn poll_timed_round(
        &mut self,
        cx: &mut Context<'_>,
        session: &mut S::Session,
        Timers { hang_up, login }: &mut Timers,
    ) -> Poll<io::Result<Round>> {
        let round = self.poll_round(cx, session, hang_up);
        login.take_if(|_| session.is_admitted());
        if matches!(round, Poll::Ready(Ok(Round::Ended) | Err(_)))
            || login
                .as_mut()
                .is_none_or(|login| login.as_mut().poll(cx).is_pending())
        {
            return round;
        }
        let limit = humantime::format_duration(self.handler.login_timeout);
        let output = &mut self.link.output;
        self.handler
            .refusal(&format!("no login within {limit}"), output);
        // Write once and do not flush, because the client may never read.
        output.write(cx, &mut self.socket)?;
        Poll::Ready(if output.unsent_bytes() == 0 {
            Ok(Round::Ended)
        } else {
            Err(io::ErrorKind::TimedOut.into())
        })
    }
}

impl<H: Handler> Connection<H> {
    fn new(socket: Socket, budget: &InputBudget, handler: Arc<H>) -> Self {
        let link = Link {
            input: Input::new(budget),
            output: Output::default(),
            stopping: false,
        };
        Self {
            socket,
            link,
            handler,
            moved: 0,
        }
    }

    /// Reads, lets the session work, and writes.
    fn poll_round(
        &mut self,
        cx: &mut Context<'_>,
        session: &mut impl Session,
        hang_up_timer: &mut HangUpTimer,
    ) -> Poll<io::Result<Round>> {
        // Check this before the session works. Otherwise a blocked publish from a client that has
        // left could still go through.
        if hang_up_timer.is_running() && self.socket.is_read_closed() {
            return Poll::Ready(Ok(Round::Ended));
        }
        let was_reading = self.link.input.wants_reading();
        let read = if was_reading {
            self.link.input.poll_read(cx, &mut self.socket)?
        } else {
            Poll::Pending
        };
        let refusal = match read {
            Poll::Ready(_) => self
                .began_with_a_post()
                .then_some("this port does not speak HTTP"),
            Poll::Pending => self.link.input.free_if_evicted().then_some(EVICTED),
        };
        if let Some(cause) = refusal {
            self.handler.refusal(cause, &mut self.link.output);
            return Poll::Ready(Ok(Round::Ended));
        }
        let flow = session.work(cx, &mut self.link);
        let needs_more = self.link.input.end_round(flow);
        // The end of the input cannot be read while the session leaves the input full.
        let is_backed_up = flow == Flow::Stalled && !self.link.input.wants_reading();
        if !is_backed_up {
            hang_up_timer.stop();
        } else if hang_up_timer.is_due(cx) && self.link.output.unsent_bytes() == 0 {
            session.probe(&mut self.link.output);
        }
        let Some(released) = self.release(cx) else {
            return Poll::Ready(Ok(Round::Ended));
        };
        let received = if let Poll::Ready(count) = read {
            count
        } else {
            0
        };
        self.moved += received;
        // Each write wakes the client. So while large reads keep coming, replies are collected
        // until the task yields.
        let delays_write =
            received >= LARGE_READ_BYTES && flow == Flow::NeedsInput && self.moved < YIELD_BYTES;
        let written = if delays_write {
            0
        } else {
            self.link.output.write(cx, &mut self.socket)?
        };

        let ended = match flow {
            Flow::Done => true,
            Flow::NeedsInput => self.link.input.is_finished(),
            Flow::Stalled => {
                self.link.input.is_finished() || is_backed_up && self.socket.is_read_closed()
            }
            Flow::Busy | Flow::Paused => false,
        };
        if ended {
            return Poll::Ready(Ok(Round::Ended));
        }
        let resumes_reading = !was_reading && self.link.input.wants_reading();
        if flow == Flow::Busy || read.is_ready() || written > 0 || released || resumes_reading {
            self.moved += written;
            let yields = flow == Flow::Busy || self.moved >= YIELD_BYTES;
            if yields {
                self.moved = 0;
            }
            return Poll::Ready(Ok(Round::Moved { yields }));
        }
        self.moved = 0;
        self.link.input.park();
        if needs_more {
            self.link.input.await_rest(cx);
        }
        self.link.output.park();
        Poll::Pending
    }

    /// Whether the input begins as an HTTP POST. Any web page can make a browser post to a port,
    /// and so can a push subscription. A protocol that survives bad lines would skip the headers
    /// and run the body as commands.
    fn began_with_a_post(&self) -> bool {
        let input = &self.link.input;
        input.received() == input.bytes().len() as u64 && input.bytes().starts_with(HTTP_POST)
    }

    /// Releases the output whose receipts have resolved, and returns whether there was any. Returns
    /// `None` if storage failed, so that the output was replaced by a refusal.
    fn release(&mut self, cx: &mut Context<'_>) -> Option<bool> {
        let output = &mut self.link.output;
        output
            .release(cx)
            .map_err(|failure| self.handler.refusal(&failure.to_string(), output))
            .ok()
    }

    async fn flush(&mut self, shutdown: &Shutdown) -> io::Result<()> {
        let mut out_of_time = pin!(async {
            shutdown.begun().await;
            tokio::time::sleep(STOPPING_TIMEOUT).await;
        });
        while self.link.output.unsent_bytes() > 0 {
            let progress = poll_fn(|cx| {
                self.release(cx);
                match self.link.output.write(cx, &mut self.socket) {
                    Ok(0) if self.link.output.unsent_bytes() > 0 => Poll::Pending,
                    written => Poll::Ready(written),
                }
            });
            tokio::select! {
                biased;
                progress = timeout(FLUSH_TIMEOUT, progress) => progress??,
                () = &mut out_of_time => return Err(io::ErrorKind::TimedOut.into()),
            };
        }
        Ok(())
    }

    /// Closing a socket with unread input resets it, which can destroy the last reply on its way.
    /// So this ends our side, and reads until the client ends its own.
    async fn close(&mut self, lets_client_close: bool, shutdown: &Shutdown) {
        self.link.output.park();
        if lets_client_close {
            self.discard_input(CLIENT_CLOSE_TIMEOUT, shutdown).await;
        }
        let time_limit = if self.link.stopping {
            STOPPING_TIMEOUT
        } else {
            FLUSH_TIMEOUT
        };
        if matches!(
            timeout(time_limit, self.socket.shutdown()).await,
            Ok(Ok(()))
        ) {
            self.discard_input(LINGER, shutdown).await;
        }
    }

    /// Reads until the client ends its side, the time is over, or the server stops.
    async fn discard_input(&mut self, limit: Duration, shutdown: &Shutdown) {
        let input = &mut self.link.input;
        let drained = poll_fn(|cx| {
            loop {
                input.consume(input.bytes().len());
                match input.poll_read(cx, &mut self.socket) {
                    Poll::Ready(Ok(1..)) => {}
                    Poll::Ready(_) => return Poll::Ready(()),
                    Poll::Pending => {
                        input.park();
                        return Poll::Pending;
                    }
                }
            }
        });
        tokio::select! {
            biased;
            _ = timeout(limit, drained) => {}
            () = shutdown.begun() => {}
        }
    }
}

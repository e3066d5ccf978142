//! One SMQP connection.

use std::pin::Pin;
use std::task::{Context, Poll};

use broker_core::access::LoginError;
use broker_core::net::{Flow, Link, Output, Session};
use broker_core::{Broker, BrokerError, PublishError, Receipt, Turn, Wait};

use super::command::{Command, ProtocolError};
use super::reader::{NextRequest, Reader};
use super::selection::{NO_EXCHANGE, Selection, describe};
use super::subscription::{Next, Subscription};
use super::{OK, put_error};

const NEEDS_LOGIN: &str = "login required: send auth <user> <password> first";
const UNROUTABLE: &str = "unroutable: no queue took the message";
const MESSAGE_BYTES_BEFORE_LOGIN: usize = 4096;
const BYE: &[u8] = b"ok bye\n";

pub(super) struct SmqpSession {
    broker: Broker,
    /// Whether the client counts as a connection of its virtual host. One that may not use the
    /// listener's can still choose another.
    is_in_vhost: bool,
    /// Whether a publish that no queue takes gets an error.
    is_mandatory: bool,
    reader: Reader,
    selection: Selection,
    /// What the next publish in the input is waiting for.
    wait: Option<Wait>,
    login: Option<Login>,
    subscription: Option<Box<Subscription>>,
}

type Login = Pin<Box<dyn Future<Output = Result<Broker, LoginError>> + Send>>;

/// Why a run of publishes ends.
enum Interruption {
    Flow(Flow),
    Wait(Wait),
    OtherCommand,
}

impl Session for SmqpSession {
    fn work(&mut self, cx: &mut Context<'_>, link: &mut Link) -> Flow {
        if let Poll::Ready(reason) = self.broker.poll_closed(cx) {
            if (self.subscription.as_deref()).is_none_or(Subscription::can_show_errors) {
                put_error(
                    format_args!("connection closed: {reason}"),
                    &mut link.output,
                );
            }
            return Flow::Done;
        }
        let mut turn = Turn::default();
        loop {
            if let Some(flow) = self.step(cx, link) {
                return flow;
            }
            if turn.is_spent() {
                return Flow::Busy;
            }
        }
    }

    fn is_admitted(&self) -> bool {
        !self.broker.needs_login()
    }

    fn closed(&mut self, output: &Output) {
        if let Some(subscription) = &mut self.subscription {
            subscription.settle_sent(output);
        }
    }
}

impl SmqpSession {
    pub(super) fn new(broker: Broker) -> Self {
        Self {
            reader: reader_for(&broker),
            is_in_vhost: broker.admit().is_ok(),
            is_mandatory: false,
            broker,
            selection: Selection::default(),
            wait: None,
            login: None,
            subscription: None,
        }
    }

    /// Does one piece of work. Returns `None` if more can be done at once.
    fn step(&mut self, cx: &mut Context<'_>, link: &mut Link) -> Option<Flow> {
        if let Some(subscription) = &mut self.subscription {
            return match subscription.work(cx, &mut self.reader, link) {
                Next::Continue(flow) => Some(flow),
                Next::Stop => {
                    self.unsubscribe(OK, &mut link.output);
                    None
                }
                Next::Exit => {
                    self.unsubscribe(BYE, &mut link.output);
                    Some(Flow::Done)
                }
            };
        }
        if link.stopping {
            return Some(Flow::Done);
        }
        if let Some(login) = &mut self.login {
            match login.as_mut().poll(cx) {
                Poll::Pending => return Some(Flow::Paused),
                Poll::Ready(Ok(broker)) => {
                    self.is_in_vhost = broker.admit().is_ok();
                    (self.reader, self.broker) = (reader_for(&broker), broker);
                    link.output.put(OK);
                }
                Poll::Ready(Err(error)) => put_error(error, &mut link.output),
            }
            self.login = None;
        }
        if let Some(flow) = self.wait.as_mut().and_then(|wait| wait.holds_up(cx)) {
            return Some(flow);
        }
        self.wait = None;
        if link.input.bytes().is_empty() {
            return Some(Flow::NeedsInput);
        }
        match self.publish_all(link) {
            Interruption::Flow(flow) => Some(flow),
            Interruption::Wait(wait) => {
                self.wait = Some(wait);
                None
            }
            Interruption::OtherCommand => self.handle_command(link),
        }
    }

    /// Publishes the messages at the start of the input as one batch, up to the next other command.
    fn publish_all(&mut self, Link { input, output, .. }: &mut Link) -> Interruption {
        let (exchange, first_reply) = (self.selection.exchange().ok(), output.mark());
        let needs_login = exchange.is_none() && self.broker.needs_login();
        let mut batch = self.broker.batch();
        let interruption = loop {
            if output.is_full() {
                break Interruption::Flow(Flow::Paused);
            }
            let offered = self
                .reader
                .offer(exchange.unwrap_or_default(), input, |request| {
                    match request {
                        NextRequest::Publish(_) if needs_login => put_error(NEEDS_LOGIN, output),
                        NextRequest::Publish(_) if exchange.is_none() => {
                            put_error(NO_EXCHANGE, output)
                        }
                        NextRequest::Publish(message) => match batch.publish(&message) {
                            Ok(0) if self.is_mandatory => put_error(UNROUTABLE, output),
                            Ok(_) => output.put(OK),
                            Err(PublishError::Blocked(wait)) => {
                                return Err(Interruption::Wait(wait));
                            }
                            Err(error) => put_error(error, output),
                        },
                        NextRequest::Refused(error) => put_error(error, output),
                        NextRequest::Incomplete => {
                            return Err(Interruption::Flow(Flow::NeedsInput));
                        }
                        NextRequest::Other => return Err(Interruption::OtherCommand),
                    }
                    Ok(())
                });
            match offered {
                Err(interruption) => break interruption,
                Ok(()) if batch.is_spent() => break Interruption::Flow(Flow::Busy),
                Ok(()) => {}
            }
        };
        output.hold(first_reply, batch.finish());
        interruption
    }

    /// Handles one command that is not a publish.
    fn handle_command(&mut self, Link { input, output, .. }: &mut Link) -> Option<Flow> {
        let command = self.reader.command(input)?.and_then(|command| {
            self.check_allowed(&command)?;
            Ok(command)
        });
        let (broker, selection) = (&self.broker, &mut self.selection);
        let outcome: Result<Receipt, ProtocolError> = match command {
            Ok(Command::Auth { user, password }) => {
                self.login = Some(Box::pin(broker.log_in(user, password)));
                return None;
            }
            Ok(Command::Vhost(name)) => self.switch_vhost(name).map_err(describe),
            Ok(Command::Exchange { kind, name }) => selection.declare_exchange(broker, kind, name),
            Ok(Command::Queue { name, kind }) => selection.declare_queue(broker, name, kind),
            Ok(Command::UseExchange(name)) => selection.use_exchange(broker, name),
            Ok(Command::DeleteExchange(name)) => broker.delete_exchange(name).map_err(describe),
            Ok(Command::DeleteQueue(name)) => broker.delete_queue(name).map_err(describe),
            Ok(Command::Mandatory(is_on)) => {
                self.is_mandatory = is_on;
                Ok(Receipt::default())
            }
            Ok(Command::Bind(key)) => selection.bind(broker, key),
            Ok(Command::Unbind(key)) => selection.unbind(broker, key),
            Ok(Command::Subscribe(options)) => selection.queue().and_then(|queue| {
                let subscription = Subscription::start(broker, queue, options).map_err(describe)?;
                self.subscription = Some(Box::new(subscription));
                Ok(Receipt::default())
            }),
            Ok(Command::Ack(_) | Command::Nack(_) | Command::Stop) => Err("not subscribed".into()),
            Ok(Command::Exit) => {
                output.put(BYE);
                return Some(Flow::Done);
            }
            Ok(Command::Blank | Command::Publish { .. } | Command::PublishBytes { .. }) => {
                return None;
            }
            Err(error) => Err(error),
        };
        match outcome {
            Ok(receipt) => confirm(OK, receipt, output),
            Err(error) => put_error(error, output),
        }
        None
    }

    fn check_allowed(&mut self, command: &Command<'_>) -> Result<(), ProtocolError> {
        match command {
            Command::Blank | Command::Auth { .. } | Command::Exit => {}
            _ if self.broker.needs_login() => return Err(NEEDS_LOGIN.into()),
            Command::Vhost(_) => {}
            _ if self.is_in_vhost => {}
            _ => {
                self.broker.admit().map_err(describe)?;
                self.is_in_vhost = true;
            }
        }
        Ok(())
    }

    fn switch_vhost(&mut self, name: &str) -> Result<Receipt, BrokerError> {
        let broker = self.broker.in_vhost(name)?;
        broker.admit()?;
        (self.broker, self.is_in_vhost, self.selection) = (broker, true, Selection::default());
        Ok(Receipt::default())
    }

    fn unsubscribe(&mut self, reply: &[u8], output: &mut Output) {
        let subscription = self.subscription.take();
        confirm(
            reply,
            subscription
                .map(|subscription| subscription.close())
                .unwrap_or_default(),
            output,
        );
    }
}

/// Until it logs in, a client gets no share of the memory that is set aside for large messages.
fn reader_for(broker: &Broker) -> Reader {
    Reader::new(if broker.needs_login() {
        MESSAGE_BYTES_BEFORE_LOGIN
    } else {
        broker.limits().max_message_size as usize
    })
}

fn confirm(reply: &[u8], receipt: Receipt, output: &mut Output) {
    output.hold(output.mark(), receipt);
    output.put(reply);
}

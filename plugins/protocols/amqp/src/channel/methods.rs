//! The methods of an open channel, other than publishes and acknowledgements.

use std::task::Context;

use broker_core::inspect::ChannelInfo;
use broker_core::net::Output;
use postyard_amqp_kit::topology::{bindings, exchanges, queues};

use super::confirms::Confirms;
use super::{Channel, Mode};
use crate::client::Client;
use crate::error::{AmqpError, Interruption, ReplyCode, unsupported};
use crate::reply::Reply;
use crate::topology;
use crate::wire::{Bind, ChannelMethod, Consume, Writer, id};

impl Channel {
    /// Handles a method that is neither a publish nor an acknowledgement, and answers it.
    pub(crate) fn handle(
        &mut self,
        cx: &mut Context<'_>,
        payload: &[u8],
        client: &Client,
        output: &mut Output,
    ) -> Result<(), Interruption> {
        self.expect_method()?;
        let (method, no_wait) = ChannelMethod::parse(payload)?;
        let broker = &client.broker;
        let before = self.info();
        let Reply(reply, receipt) = match method {
            ChannelMethod::Flow { active } => {
                self.consumers.set_active(active);
                self.schedule_consumers();
                Reply::now(Writer::method(id::CHANNEL_FLOW_OK).u8(active.into()))
            }
            ChannelMethod::AccessRequest => {
                Reply::now(Writer::method(id::ACCESS_REQUEST_OK).u16(1))
            }
            ChannelMethod::DeclareExchange(declare) => Reply::after(
                id::EXCHANGE_DECLARE_OK,
                exchanges::declare(broker, &declare)?.receipt,
            ),
            ChannelMethod::DeleteExchange { name, if_unused } => Reply::after(
                id::EXCHANGE_DELETE_OK,
                exchanges::delete(broker, name, if_unused)?,
            ),
            ChannelMethod::BindExchange(bind) => Reply::after(
                id::EXCHANGE_BIND_OK,
                bindings::bind_exchange(broker, &bind)?,
            ),
            ChannelMethod::UnbindExchange(bind) => Reply::after(
                id::EXCHANGE_UNBIND_OK,
                bindings::unbind_exchange(broker, &bind)?,
            ),
            ChannelMethod::DeclareQueue(mut declare) => {
                self.await_own_publishes(declare.name, client)?;
                if declare.passive {
                    declare.name = self.queue(declare.name)?;
                }
                let (name, reply) = topology::declare_queue(broker, &declare)?;
                self.last_queue = Some(name);
                reply
            }
            ChannelMethod::DeleteQueue {
                name,
                if_unused,
                if_empty,
            } => {
                let deleted = queues::delete(broker, self.queue(name)?, if_unused, if_empty)?;
                Reply::with_count(id::QUEUE_DELETE_OK, deleted)
            }
            ChannelMethod::PurgeQueue { name } => {
                Reply::with_count(id::QUEUE_PURGE_OK, broker.purge_queue(self.queue(name)?)?)
            }
            ChannelMethod::BindQueue(bind) => {
                let receipt = bindings::bind_queue(broker, &self.complete(bind)?)?;
                Reply::after(id::QUEUE_BIND_OK, receipt)
            }
            ChannelMethod::UnbindQueue(bind) => {
                let receipt = bindings::unbind_queue(broker, &self.complete(bind)?)?;
                Reply::after(id::QUEUE_UNBIND_OK, receipt)
            }
            ChannelMethod::Qos { size: 1.., .. } => return Err(unsupported("prefetch_size!=0")),
            ChannelMethod::Qos { count, global, .. } => {
                let limit = (count > 0).then_some(count.into());
                if global {
                    self.unacked.shared_prefetch = limit;
                } else {
                    self.consumers.prefetch_each = limit;
                }
                self.schedule_consumers();
                Reply::bare(id::BASIC_QOS_OK)
            }
            ChannelMethod::Consume(consume) => {
                let queue = self.queue(consume.queue)?.to_owned();
                let tag = self.consumers.add(
                    client,
                    self.number,
                    &Consume {
                        queue: &queue,
                        ..consume
                    },
                    &mut self.unacked,
                )?;
                Reply::now(Writer::method(id::BASIC_CONSUME_OK).text(&tag))
            }
            ChannelMethod::Cancel { tag } => {
                self.consumers.cancel(tag, &mut self.unacked);
                Reply::now(Writer::method(id::BASIC_CANCEL_OK).text(tag))
            }
            ChannelMethod::CancelOk => return Ok(()),
            ChannelMethod::Get { queue, no_ack } => {
                self.await_own_publishes(queue, client)?;
                let queue = self.queue(queue)?.to_owned();
                return self.fetch(cx, &queue, no_ack, client, output);
            }
            ChannelMethod::Recover { requeue: false } => return Err(unsupported("requeue=false")),
            ChannelMethod::Recover { requeue: true } => {
                self.unacked.release_all();
                Reply::bare(id::BASIC_RECOVER_OK)
            }
            ChannelMethod::ConfirmSelect => self.select_confirms()?,
            ChannelMethod::TxSelect => self.select_transactions(client)?,
            ChannelMethod::TxCommit => self.commit(client, output)?,
            ChannelMethod::TxRollback => self.roll_back(client)?,
        };
        if self.info() != before {
            broker.set_channel(self.number, Some(self.info()));
        }
        if !no_wait {
            output.hold(output.mark(), receipt);
            output.put(&reply.frame(self.number));
        }
        Ok(())
    }

    fn info(&self) -> ChannelInfo {
        let mut info = ChannelInfo::default();
        info.prefetch = self.consumers.prefetch_each.unwrap_or(0);
        info.global_prefetch = self.unacked.shared_prefetch.unwrap_or(0);
        info.confirms = matches!(self.mode, Mode::Confirming(_));
        info.transactional = matches!(self.mode, Mode::Transactional(_));
        info
    }

    fn select_confirms(&mut self) -> Result<Reply, AmqpError> {
        match self.mode {
            Mode::Plain => self.mode = Mode::Confirming(Confirms::default()),
            Mode::Confirming(_) => {}
            Mode::Transactional(_) => {
                return Err(
                    ReplyCode::PreconditionFailed.because("cannot switch from tx to confirm mode")
                );
            }
        }
        Ok(Reply::bare(id::CONFIRM_SELECT_OK))
    }

    /// Fills in a binding's defaults. If the queue and the key are both empty, both become the name
    /// of the queue that was declared last.
    fn complete<'a>(&'a self, bind: Bind<'a>) -> Result<Bind<'a>, AmqpError> {
        let destination = self.queue(bind.destination)?;
        let is_bare = bind.destination.is_empty() && bind.key.is_empty();
        let key = if is_bare {
            destination.as_bytes()
        } else {
            bind.key
        };
        Ok(Bind {
            destination,
            key,
            ..bind
        })
    }
}

//! Connections between nodes: TLS, a greeting, and then one request and its reply at a time.

mod appends;
mod keys;
pub(crate) mod messages;
mod peers;
mod sender;

use std::io::ErrorKind;
use std::time::Duration;

use anyhow::{Context, bail};
use broker_core::net::Socket;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::{Instant, sleep, timeout};
use tokio_rustls::TlsStream;

pub(crate) use self::keys::Keys;
use self::messages::{Answer, Request};
pub(crate) use self::peers::Peers;
pub(crate) use self::sender::Network;
use crate::storage::{decode, encode_into};

const CHUNK_BYTES: usize = 256 * 1024;

/// Any step fails if the other side is silent for `link_timeout`, however long the whole takes.
pub(crate) struct Link {
    stream: TlsStream<Socket>,
    link_timeout: Duration,
}

impl Link {
    /// Sends a request, and waits for its reply.
    pub(crate) async fn ask<T: DeserializeOwned>(
        &mut self,
        request: &Request,
    ) -> anyhow::Result<T> {
        self.send(request).await?;
        self.reply().await
    }

    pub(crate) async fn reply<T: DeserializeOwned>(&mut self) -> anyhow::Result<T> {
        loop {
            let length = within(self.link_timeout, self.stream.read_u32()).await?;
            let mut body = Vec::new();
            while self.receive_part(length, &mut body).await? {}
            match decode(&body)? {
                Answer::Working => {}
                Answer::Done(reply) => return Ok(reply),
                Answer::Failed(cause) => bail!(cause),
            }
        }
    }

    /// Waits for the next request, with no timeout.
    pub(crate) async fn next_request(&mut self) -> anyhow::Result<Request> {
        let length = self.stream.read_u32().await?;
        let (mut body, mut last_sent) = (Vec::new(), Instant::now());
        while self.receive_part(length, &mut body).await? {
            // On a slow network the sender is done, and waits, long before all has arrived.
            if last_sent.elapsed() >= self.link_timeout / 4 {
                self.send(&Answer::<()>::Working).await?;
                last_sent = Instant::now();
            }
        }
        decode(&body)
    }

    /// Sends the result of `work`, and keep-alive messages until then. The work is finished even if
    /// the link breaks.
    pub(crate) async fn answer<T: Serialize>(
        &mut self,
        work: impl Future<Output = anyhow::Result<T>>,
    ) -> anyhow::Result<()> {
        let mut work = std::pin::pin!(work);
        let mut sent = Ok(());
        let outcome = loop {
            tokio::select! {
                outcome = &mut work => break outcome,
                () = sleep(self.link_timeout / 4), if sent.is_ok() => {
                    sent = self.send(&Answer::<()>::Working).await;
                }
            }
        };
        sent?;
        self.send(&outcome.map_or_else(|error| Answer::Failed(format!("{error:#}")), Answer::Done))
            .await
    }

    pub(crate) async fn send(&mut self, message: &impl Serialize) -> anyhow::Result<()> {
        let mut framed = Vec::with_capacity(1024);
        framed.extend([0; 4]);
        encode_into(message, &mut framed);
        let length = u32::try_from(framed.len() - 4).context("the message is too long")?;
        framed[..4].copy_from_slice(&length.to_be_bytes());
        self.write(&framed).await
    }

    async fn write(&mut self, bytes: &[u8]) -> anyhow::Result<()> {
        for chunk in bytes.chunks(CHUNK_BYTES) {
            within(self.link_timeout, self.stream.write_all(chunk)).await?;
        }
        within(self.link_timeout, self.stream.flush()).await
    }

    /// Reads on into a message of this length, and returns whether more of it is to come.
    async fn receive_part(&mut self, length: u32, body: &mut Vec<u8>) -> anyhow::Result<bool> {
        let (start, length) = (body.len(), length as usize);
        body.resize(length.min(start + CHUNK_BYTES), 0);
        within(
            self.link_timeout,
            self.stream.read_exact(&mut body[start..]),
        )
        .await?;
        Ok(body.len() < length)
    }

    /// Sends all the bytes of `source`, without framing.
    pub(crate) async fn upload(
        &mut self,
        mut source: impl AsyncRead + Unpin,
    ) -> anyhow::Result<()> {
        let mut chunk = Vec::with_capacity(CHUNK_BYTES);
        while source.read_buf(&mut chunk).await? > 0 {
            self.write(&chunk).await?;
            chunk.clear();
        }
        Ok(())
    }

    pub(crate) async fn download(
        &mut self,
        mut length: u64,
        mut sink: impl AsyncWrite + Unpin,
    ) -> anyhow::Result<()> {
        let mut buffer = vec![0; length.min(CHUNK_BYTES as u64) as usize];
        while length > 0 {
            let chunk = &mut buffer[..length.min(CHUNK_BYTES as u64) as usize];
            length -= within(self.link_timeout, self.stream.read_exact(chunk)).await? as u64;
            sink.write_all(chunk).await?;
        }
        Ok(sink.flush().await?)
    }

    /// Turns the link into a forwarded client's connection.
    pub(crate) fn into_socket(self) -> Socket {
        Socket::layered(self.stream)
    }
}

async fn within<T>(
    link_timeout: Duration,
    step: impl Future<Output = std::io::Result<T>>,
) -> anyhow::Result<T> {
    match timeout(link_timeout, step).await {
        Ok(Err(error)) if error.kind() == ErrorKind::UnexpectedEof => {
            bail!("it has closed the link")
        }
        Ok(outcome) => Ok(outcome?),
        Err(_) => bail!("it does not answer"),
    }
}

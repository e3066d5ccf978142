//! Finds out what is listening on a port that does not answer as expected.

use std::io;
use std::time::Duration;

use anyhow::anyhow;
use postyard_client::{Address, Tls};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::{sleep, timeout};

/// How long a server may be silent before it is probed.
const SLOW: Duration = Duration::from_secs(1);
const PROBE_TIMEOUT: Duration = Duration::from_secs(2);

/// An MQTT CONNECT of a version that does not exist, ending in a line break. MQTT refuses it, and so
/// do HTTP, AMQP and TLS, each in its own way.
const PROBE: &[u8] = b"\x10\x0e\x00\x04MQTT\x7f\x02\x00\x00\x00\x02\r\n";

/// How each protocol's answer begins.
const ANSWERS: [(&[u8], &str); 7] = [
    (b"ok SMQP", "SMQP"),
    (b"ok SDP", "SDP"),
    (b"client_id: ", "MicroMQ"),
    (b"HTTP/", "HTTP"),
    (b"AMQP", "AMQP"),
    (b"\x20", "MQTT"),
    (b"\x15\x03", "TLS"),
];

/// Runs a command's first exchange with a server that should speak `expected`, such as "HTTP".
///
/// If that is slow, or fails with an error that `is_suspect`, a second connection finds out what the
/// port speaks. If it is something else, the error says so.
pub async fn check_protocol<T, E>(
    (address, tls): (&Address, Option<&Tls>),
    expected: &str,
    exchange: impl Future<Output = Result<T, E>>,
    is_suspect: impl FnOnce(&E) -> bool,
) -> anyhow::Result<Result<T, E>> {
    let mismatch = async || {
        let answer = timeout(PROBE_TIMEOUT, probe(address, tls)).await;
        let answer = answer.ok()?.ok()?;
        let (_, found) = ANSWERS
            .iter()
            .find(|(start, _)| answer.starts_with(start))?;
        (*found != expected).then(|| match *found {
            "TLS" => anyhow!("{address} speaks TLS, so the command needs --tls"),
            _ => anyhow!(
                "{address} speaks {found}, not {expected}; give the address of an {} listener",
                expected.to_lowercase()
            ),
        })
    };
    let outcome = tokio::select! {
        biased;
        outcome = exchange => outcome,
        Some(error) = async { sleep(SLOW).await; mismatch().await } => return Err(error),
    };
    if outcome.as_ref().err().is_some_and(is_suspect)
        && let Some(error) = mismatch().await
    {
        return Err(error);
    }
    Ok(outcome)
}

async fn probe(address: &Address, tls: Option<&Tls>) -> io::Result<Vec<u8>> {
    let stream = TcpStream::connect(address.as_str()).await?;
    match tls {
        Some(tls) => ask(tls.secure(address, stream).await?).await,
        None => ask(stream).await,
    }
}

async fn ask(mut stream: impl AsyncRead + AsyncWrite + Unpin) -> io::Result<Vec<u8>> {
    stream.write_all(PROBE).await?;
    stream.flush().await?;
    let mut answer = Vec::with_capacity(64);
    stream.read_buf(&mut answer).await?;
    Ok(answer)
}

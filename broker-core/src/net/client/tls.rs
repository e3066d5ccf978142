//! The client's side of TLS.

use std::path::Path;
use std::sync::Arc;
use std::{fmt, io};

use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::pki_types::ServerName;
use tokio_rustls::rustls::{ClientConfig, RootCertStore};

use crate::net::tls::{crypto_provider, read_certificates};
use crate::net::{Address, Socket};

/// The authorities that a client trusts. Clones are cheap.
#[derive(Clone)]
pub struct Tls(TlsConnector);

/// There is nothing to check a server's certificate against.
#[derive(Debug, thiserror::Error)]
#[error("cannot use TLS: {0}")]
pub struct TrustError(String);

impl Tls {
    /// Trusts the certificates in this PEM file, and no others.
    pub fn trusting(file: &Path) -> Result<Self, TrustError> {
        let mut roots = RootCertStore::empty();
        for certificate in read_certificates(file).map_err(TrustError)? {
            roots.add(certificate).map_err(|error| {
                TrustError(format!("{} holds an invalid certificate: {error}", file.display()))
            })?;
        }
        Self::new(roots)
    }

    /// Trusts what the system does, or what `SSL_CERT_FILE` and `SSL_CERT_DIR` name.
    pub fn trusting_system() -> Result<Self, TrustError> {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        if roots.is_empty() {
            return Err(TrustError("the system has no root certificates; name a CA file".into()));
        }
        Self::new(roots)
    }

    fn new(roots: RootCertStore) -> Result<Self, TrustError> {
        let config = ClientConfig::builder_with_provider(crypto_provider())
            .with_safe_default_protocol_versions()
            .map_err(|error| TrustError(error.to_string()))?
            .with_root_certificates(roots)
            .with_no_client_auth();
        Ok(Self(Arc::new(config).into()))
    }

    /// Shakes hands over `stream`, and checks that the certificate is for the host in `server`.
    /// It has no time limit of its own.
    #[doc(hidden)]
    pub async fn secure(&self, server: &Address, stream: TcpStream) -> io::Result<Socket> {
        let name = ServerName::try_from(server.host().to_owned()).map_err(io::Error::other)?;
        Ok(Socket::tls(Box::new(self.0.connect(name, stream).await?.into()), None))
    }
}

impl fmt::Debug for Tls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Tls")
    }
}

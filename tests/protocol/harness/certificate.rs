//! Certificates for TLS listeners.

use std::fs;
use std::path::{Path, PathBuf};

/// Writes a new, self-signed `<name>.pem` for 127.0.0.1 and its `<name>.key`, and returns the first.
pub(crate) fn write_certificate(folder: &Path, name: &str) -> PathBuf {
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let file = folder.join(name).with_extension("pem");
    fs::write(&file, made.cert.pem()).unwrap();
    fs::write(file.with_extension("key"), made.signing_key.serialize_pem()).unwrap();
    file
}

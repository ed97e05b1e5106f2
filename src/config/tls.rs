//! Certificates and keys from PEM files, checked at load so that no handshake meets a bad one.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;
use rustls::{Error, RootCertStore};
use sha2::{Digest, Sha256};

use super::secret::Secret;
use super::text;

#[derive(Debug)]
pub struct TlsFiles {
    /// Empty means the system's roots.
    pub ca: Vec<CertificateDer<'static>>,
    pub client: Option<KeyPair>,
    /// A server that shows one of these is trusted at any address.
    pub same_as_ours: Vec<CertificateDer<'static>>,
}

/// What the parts of a Grid make of the one certificate that they share.
#[derive(Clone, Debug)]
pub struct SharedCertificate {
    pub trust: Arc<TlsFiles>,
    /// What Selenium's nodes send when they have no secret. Anyone can guess it.
    pub secret: Secret,
    /// Only who has the key can make it.
    pub proof: Secret,
}

impl SharedCertificate {
    /// `earlier` stays trusted, as nodes do not all get a renewed one at once.
    pub fn load((cert, key): (&Path, &Path), earlier: Option<&Self>) -> Result<Self, String> {
        let (pair, file) = (KeyPair::load(cert, key)?, text::read_bytes(cert));
        let file = file.map_err(|error| text::unreadable(cert, &error))?;
        let mut same_as_ours = earlier.map(|earlier| earlier.trust.same_as_ours.clone()).unwrap_or_default();
        same_as_ours.extend(pair.chain.first().filter(|own| !same_as_ours.contains(own)).cloned());
        let proof = Sha256::new_with_prefix("gridlane-key-proof-v1").chain_update(pair.key.secret_der());
        let secret = || Secret::new(BASE64_STANDARD.encode(&file[..file.len().min(32)]));
        Ok(Self {
            trust: TlsFiles { ca: Vec::new(), client: None, same_as_ours }.into(),
            secret: earlier.map_or_else(secret, |earlier| earlier.secret.clone()),
            proof: Secret::new(hex::encode(proof.finalize())),
        })
    }
}

pub struct KeyPair {
    /// Never empty. The key belongs to the first.
    pub chain: Vec<CertificateDer<'static>>,
    pub key: PrivateKeyDer<'static>,
}

#[expect(deprecated, reason = "Pingora links ring in any case, and a second provider would double the crypto code")]
pub fn crypto() -> rustls::crypto::CryptoProvider {
    rustls::crypto::ring::default_provider()
}

impl KeyPair {
    pub fn load(cert: &Path, key: &Path) -> Result<Self, String> {
        let pair = Self { chain: load_certificates(cert)?, key: load_key(key)? };
        let provider = crypto();
        let (cert, key) = (cert.display(), key.display());
        match CertifiedKey::from_der(pair.chain.clone(), pair.key.clone_key(), &provider) {
            Ok(_) => Ok(pair),
            Err(Error::InconsistentKeys(_)) => Err(format!("{key}: does not match the first certificate in {cert}")),
            Err(Error::InvalidCertificate(error)) => {
                Err(format!("{cert}: the first certificate is not a usable X.509 version 3 certificate: {error:?}"))
            }
            Err(_) => Err(format!("{key}: the key must be RSA of 2048 to 4096 bits, P-256, P-384 or Ed25519")),
        }
    }
}

impl fmt::Debug for KeyPair {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("KeyPair").field("certificates", &self.chain.len()).finish_non_exhaustive()
    }
}

pub fn load_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let pem = read_pem(path)?;
    let parsed: Result<Vec<CertificateDer<'static>>, _> = CertificateDer::pem_slice_iter(pem.as_bytes()).collect();
    let certificates = parsed.map_err(|_| damaged(path))?;
    if certificates.is_empty() {
        return Err(format!("{}: holds no PEM certificate", path.display()));
    }
    match certificates.iter().position(|certificate| !is_readable(certificate)) {
        Some(index) => Err(format!("{}: certificate {} is not valid X.509", path.display(), index + 1)),
        None => Ok(certificates),
    }
}

/// The system's roots, or those of `SSL_CERT_FILE` and `SSL_CERT_DIR`. Any that cannot be read are left out.
pub fn system_roots() -> Vec<CertificateDer<'static>> {
    rustls_native_certs::load_native_certs().certs.into_iter().filter(is_readable).collect()
}

/// Pingora reads certificates with both parsers, and panics when either fails.
fn is_readable(certificate: &CertificateDer<'static>) -> bool {
    x509_parser::parse_x509_certificate(certificate.as_ref()).is_ok()
        && RootCertStore::empty().add(certificate.clone()).is_ok()
}

fn load_key(path: &Path) -> Result<PrivateKeyDer<'static>, String> {
    let pem = read_pem(path)?;
    PrivateKeyDer::from_pem_slice(pem.as_bytes()).map_err(|error| match error {
        _ if pem.contains("ENCRYPTED") => format!("{}: the key is encrypted; remove its passphrase", path.display()),
        pem::Error::NoItemsFound => format!("{}: holds no PEM private key", path.display()),
        _ => damaged(path),
    })
}

/// Allows the indentation of a pasted block, and files joined with no line end between them.
fn read_pem(path: &Path) -> Result<String, String> {
    let text = text::read(path).map_err(|error| format!("{error} (PEM is expected)"))?;
    let text = text.replace("-----BEGIN ", "\n-----BEGIN ");
    Ok(text.lines().flat_map(|line| [line.trim(), "\n"]).collect())
}

/// The parser's own message can quote a line of a key.
fn damaged(path: &Path) -> String {
    format!("{}: a PEM block is damaged or cut short", path.display())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bad_files_are_named_for_what_is_wrong() {
        let cases = [
            ("hello", "holds no PEM certificate"),
            ("-----BEGIN CERTIFICATE-----\nAAAA\n", "cut short"),
            ("  -----BEGIN CERTIFICATE-----\r\n  AAAA\r\n  -----END CERTIFICATE-----", "1 is not valid X.509"),
        ];
        let file = tempfile::NamedTempFile::new().unwrap();
        for (content, expected) in cases {
            std::fs::write(file.path(), content).unwrap();
            assert!(load_certificates(file.path()).unwrap_err().contains(expected), "{expected}");
        }
    }
}

//! TLS towards a pool: whom to trust, and why a handshake failed.

use std::io;
use std::sync::{Arc, LazyLock};

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{WebPkiServerVerifier, verify_server_name};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use crate::config::{TlsFiles, crypto, system_roots};
use crate::net::Socket;

/// Read once, and only if some pool needs them.
static SYSTEM: LazyLock<Option<Arc<Roots>>> = LazyLock::new(|| Roots::new(system_roots()));

pub struct Tls(Result<Arc<ClientConfig>, String>);

impl Tls {
    pub fn new(files: Option<&TlsFiles>) -> Self {
        let build = || {
            let own = files.map(|files| &files.ca).filter(|roots| !roots.is_empty());
            let given = own.map_or_else(|| SYSTEM.clone(), |roots| Roots::new(roots.clone()));
            let same_as_ours = files.map(|files| files.same_as_ours.clone()).unwrap_or_default();
            let roots = given.or_else(|| Roots::new(same_as_ours.clone()));
            let roots = roots.ok_or(Error::General("this system has no trusted roots; set tls.ca_file".into()))?;
            let verifier = Arc::new(Verifier { roots, same_as_ours });
            let builder = ClientConfig::builder_with_provider(crypto().into()).with_safe_default_protocol_versions()?;
            let builder = builder.dangerous().with_custom_certificate_verifier(verifier);
            let mut config = match files.and_then(|files| files.client.as_ref()) {
                Some(pair) => builder.with_client_auth_cert(pair.chain.clone(), pair.key.clone_key())?,
                None => builder.with_no_client_auth(),
            };
            config.alpn_protocols = vec![b"http/1.1".into()];
            Ok(Arc::new(config))
        };
        Self(build().map_err(|error: Error| error.to_string()))
    }

    pub async fn connect(&self, host: &str, tcp: TcpStream) -> Result<Socket, String> {
        let handshake = async {
            let name = ServerName::try_from(host.to_owned()).map_err(|error| error.to_string())?;
            TlsConnector::from(self.0.clone()?).connect(name, tcp).await.map_err(|error| explain(&error))
        };
        handshake.await.map(|tls| Socket::Tls(Box::new(tls.into()))).map_err(|why| format!("TLS failed: {why}"))
    }
}

fn explain(error: &io::Error) -> String {
    use CertificateError::{Expired, ExpiredContext, NotValidForName, NotValidForNameContext, UnknownIssuer};
    match error.get_ref().and_then(|cause| cause.downcast_ref::<Error>()) {
        Some(Error::InvalidCertificate(UnknownIssuer)) => {
            "its certificate has an unknown issuer; name that in tls.ca_file, or for a hub and its nodes in SSL_CERT_FILE".into()
        }
        Some(Error::InvalidCertificate(Expired | ExpiredContext { .. })) => "its certificate has expired".into(),
        Some(Error::InvalidCertificate(fault @ (NotValidForName | NotValidForNameContext { .. }))) => {
            format!("its certificate is for another name: {fault}")
        }
        Some(Error::InvalidMessage(_)) => "what it answered is not TLS; check the endpoint's scheme and port".into(),
        _ => error.to_string(),
    }
}

/// The usual checks, except that a certificate which is itself among the roots needs no chain, as in Go and OpenSSL.
#[derive(Debug)]
struct Verifier {
    roots: Arc<Roots>,
    /// As in `TlsFiles`.
    same_as_ours: Vec<CertificateDer<'static>>,
}

#[derive(Debug)]
struct Roots {
    usual: Arc<WebPkiServerVerifier>,
    all: Vec<CertificateDer<'static>>,
}

impl Roots {
    fn new(roots: Vec<CertificateDer<'static>>) -> Option<Arc<Self>> {
        let mut store = RootCertStore::empty();
        store.add_parsable_certificates(roots.iter().cloned());
        let usual = WebPkiServerVerifier::builder_with_provider(store.into(), crypto().into()).build().ok()?;
        Some(Arc::new(Self { usual, all: roots }))
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer,
        intermediates: &[CertificateDer],
        name: &ServerName,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let parsed = x509_parser::parse_x509_certificate(certificate).map(|(_, parsed)| parsed);
        if self.same_as_ours.iter().any(|own| own == certificate) {
            return Ok(ServerCertVerified::assertion());
        } else if !self.roots.all.iter().any(|root| root == certificate) {
            return self.roots.usual.verify_server_cert(certificate, intermediates, name, ocsp, now).map_err(|error| {
                let is_self_signed = parsed.is_ok_and(|parsed| parsed.subject() == parsed.issuer());
                if is_self_signed { CertificateError::UnknownIssuer.into() } else { error }
            });
        }
        let (parsed, now) = (parsed.map_err(|_| CertificateError::BadEncoding)?, now.as_secs() as i64);
        if now > parsed.validity().not_after.timestamp() {
            return Err(CertificateError::Expired.into());
        } else if now < parsed.validity().not_before.timestamp() {
            return Err(CertificateError::NotValidYet.into());
        }
        verify_server_name(&ParsedCertificate::try_from(certificate)?, name).map(|()| ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.roots.usual.verify_tls12_signature(message, certificate, signed)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.roots.usual.verify_tls13_signature(message, certificate, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.roots.usual.supported_verify_schemes()
    }
}

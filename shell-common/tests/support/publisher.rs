//! A kill-switch publisher: a real HTTPS server on loopback.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, TcpListener};
use std::sync::{Arc, mpsc};

use dapps_shell::KillSwitch;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};
use rustls::{ServerConfig, ServerConnection, StreamOwned};

pub const BLOCK: &str = r#"{"txAllowed":false,"reason":"runaway retries","appliesTo":["N0AAA-*"]}"#;

pub struct Publisher {
    pub port: u16,
    pub authority: rcgen::Certificate,
    pub requests: mpsc::Receiver<String>,
}

impl Publisher {
    /// Answers one request with `response`, then holds the connection until the client leaves.
    pub fn start(response: String) -> Self {
        let (authority, config) = certify();
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
        let port = listener.local_addr().unwrap().port();
        let (seen, requests) = mpsc::channel();
        std::thread::spawn(move || -> std::io::Result<_> {
            let connection = ServerConnection::new(Arc::new(config)).unwrap();
            let mut tls = BufReader::new(StreamOwned::new(connection, listener.accept()?.0));
            let mut request = String::new();
            while tls.read_line(&mut request)? > "\r\n".len() {}
            tls.get_mut().write_all(response.as_bytes())?;
            _ = tls.read_to_string(&mut request);
            Ok(seen.send(request))
        });
        Self { port, authority, requests }
    }

    pub fn serving(status: &str, body: &str) -> Self {
        Self::start(format!("HTTP/1.1 {status}\r\ncontent-length: {}\r\n\r\n{body}", body.len()))
    }

    pub fn url(&self) -> String {
        format!("https://127.0.0.1:{}/tx.json", self.port)
    }

    pub fn trusted(&self) -> KillSwitch {
        KillSwitch::at(&self.url()).trusting(self.authority.der())
    }
}

pub fn certify() -> (rcgen::Certificate, ServerConfig) {
    let mut params = CertificateParams::default();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params.distinguished_name.push(rcgen::DnType::CommonName, "test authority");
    let authority = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
    let key = KeyPair::generate().unwrap();
    let leaf = CertificateParams::new(["127.0.0.1".into()]).unwrap().signed_by(&key, &authority);
    #[allow(deprecated, reason = "it is the provider that the daemon is built with")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let config = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth()
        .with_single_cert(vec![leaf.unwrap().into()], key.serialize_der().try_into().unwrap());
    (AsRef::<rcgen::Certificate>::as_ref(&authority).clone(), config.unwrap())
}

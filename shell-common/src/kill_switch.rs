//! Fetches the development-time kill-switch document. The core decides when, and what it means.

use std::io::Read;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use ureq::http::Uri;
use ureq::tls::{Certificate, RootCerts, TlsConfig};

const URL: &str = match option_env!("DAPPS_KILL_SWITCH_URL") {
    Some(url) if !url.is_empty() => url,
    _ => "https://kill-switch.dapps.invalid/tx.json",
};

const _: () = assert!(
    matches!(URL.as_bytes(), [b'h', b't', b't', b'p', b's', b':', b'/', b'/', _, ..]),
    "DAPPS_KILL_SWITCH_URL must begin with https://"
);

const TIME_LIMIT: Duration = Duration::from_secs(10);
const SIZE_LIMIT: usize = 64 * 1024;

/// Where a station polls. The binaries only ever use [`KillSwitch::built_in`].
#[derive(Clone)]
pub struct KillSwitch {
    url: String,
    roots: RootCerts,
}

impl KillSwitch {
    /// The address that this build was given, checked against the system's trust store.
    pub fn built_in() -> Self {
        Self::at(URL)
    }

    /// Another HTTPS address, checked against the system's trust store.
    pub fn at(url: &str) -> Self {
        Self { url: url.into(), roots: RootCerts::PlatformVerifier }
    }

    /// Trusts only this authority, given as a DER certificate.
    pub fn trusting(self, authority: &[u8]) -> Self {
        let roots = RootCerts::new_with_certs(&[Certificate::from_der(authority).to_owned()]);
        Self { roots, ..self }
    }

    pub(crate) fn url(&self) -> &str {
        &self.url
    }

    /// Names under `.invalid` never exist (RFC 6761), so DNS is not asked about them.
    pub(crate) fn is_placeholder(&self) -> bool {
        let is_invalid = |host: &str| {
            let top = host.trim_end_matches('.').rsplit('.').next();
            top.is_some_and(|top| top.eq_ignore_ascii_case("invalid"))
        };
        self.url.parse::<Uri>().is_ok_and(|uri| uri.host().is_some_and(is_invalid))
    }

    pub(crate) async fn fetch(self) -> Result<Bytes, String> {
        if self.is_placeholder() {
            return Err("this build has no publisher: its address is a placeholder".into());
        }
        blocking::unblock(move || self.get()).await
    }

    fn get(&self) -> Result<Bytes, String> {
        let response = self.agent().get(&self.url).call().map_err(|error| error.to_string())?;
        if !response.status().is_success() {
            return Err(format!("the server answered {}", response.status()));
        }
        read_document(response.into_body().into_reader())
    }

    fn agent(&self) -> ureq::Agent {
        #[allow(deprecated, reason = "the other provider doubles the time of a clean build")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let tls = TlsConfig::builder()
            .root_certs(self.roots.clone())
            .unversioned_rustls_crypto_provider(provider);
        ureq::Agent::config_builder()
            .tls_config(tls.build())
            .https_only(true)
            .proxy(None)
            .http_status_as_error(false)
            .timeout_global(Some(TIME_LIMIT))
            .user_agent("dapps")
            .accept("")
            .accept_encoding("")
            .build()
            .new_agent()
    }
}

/// Reads a document, if it is no larger than a node accepts.
pub(crate) fn read_document(source: impl Read) -> Result<Bytes, String> {
    let mut body = Vec::new();
    source.take(SIZE_LIMIT as u64 + 1).read_to_end(&mut body).map_err(|error| error.to_string())?;
    if body.len() > SIZE_LIMIT {
        return Err("the document is larger than 64 KiB".into());
    }
    Ok(body.into())
}

//! One GET as curl would make it: its proxy rules at every redirect, and the system's certificates.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use ureq::http::{Response, Uri};
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::{Agent, Body, Proxy};

use crate::Error;
use crate::error::invalid;

const MOST_REDIRECTS: usize = 10;
/// A connection that brings nothing for this long has stalled. A slow one may take any time.
const LONGEST_SILENCE: Duration = Duration::from_secs(60);

pub(super) struct Client {
    agent: Agent,
    /// Why the certificates that the user named are of no use. It matters only to HTTPS.
    distrust: Option<String>,
}

pub(super) enum Fault {
    Transient(String),
    /// The server has said how long to stay away.
    Wait(String, Duration),
    Lasting(Error),
}

impl Client {
    pub fn new() -> Client {
        let system = rustls_native_certs::load_native_certs();
        let roots: Vec<Certificate> =
            system.certs.iter().map(|root| Certificate::from_der(root).to_owned()).collect();
        let distrust = setting(&["SSL_CERT_FILE", "SSL_CERT_DIR"])
            .filter(|_| roots.is_empty())
            .map(|(name, path)| format!("{name} names {path}, where no certificate can be read"));
        #[allow(
            deprecated,
            reason = "public files with known checksums need no post-quantum secrecy, and ring builds far faster"
        )]
        let tls = TlsConfig::builder()
            .unversioned_rustls_crypto_provider(Arc::new(rustls::crypto::ring::default_provider()))
            .root_certs(match roots.is_empty() {
                true => RootCerts::WebPki,
                false => RootCerts::new_with_certs(&roots),
            })
            .build();
        let config = Agent::config_builder()
            .tls_config(tls)
            .http_status_as_error(false)
            .max_redirects(0)
            .max_idle_connections(0)
            .timeout_connect(Some(Duration::from_secs(20)))
            .timeout_per_read(Some(LONGEST_SILENCE))
            .timeout_per_write(Some(LONGEST_SILENCE));
        Client { agent: config.build().into(), distrust }
    }

    /// Asks for the bytes from `first` on.
    pub fn get(&self, url: &str, first: u64) -> Result<Response<Body>, Fault> {
        let mut url = url.to_owned();
        for _ in 0..=MOST_REDIRECTS {
            let uri: Uri = url.parse().map_err(|cause| {
                Fault::Lasting(invalid!("`{url}` is no address: {cause}").because(cause))
            })?;
            if let Some(reason) = self.distrust.as_ref().filter(|_| is_secure(&uri)) {
                return Err(Fault::Lasting(invalid!("{reason}")));
            }
            let proxy = proxy_for(&uri).map_err(Fault::Lasting)?;
            let mut request = self.agent.get(&uri).config().proxy(proxy).build();
            if first > 0 {
                request = request.header("Range", format!("bytes={first}-"));
            }
            let response = request.call().map_err(|cause| match cause.to_string() {
                reason if reason.contains("certificate") => Fault::Lasting(invalid!(
                    "cannot trust {}: {reason}; if it has an authority of its own, name that in SSL_CERT_FILE",
                    uri.host().unwrap_or_default()
                )),
                reason => Fault::Transient(reason),
            })?;
            match header(&response, "location").filter(|_| response.status().is_redirection()) {
                Some(location) => url = resolve(&uri, location),
                None => return Ok(response),
            }
        }
        Err(Fault::Lasting(invalid!("over {MOST_REDIRECTS} redirects led to {url}")))
    }
}

pub(super) fn header<'a>(response: &'a Response<Body>, name: &str) -> Option<&'a str> {
    response.headers().get(name)?.to_str().ok().map(str::trim)
}

/// The wait in `Retry-After`, as seconds or a date, or else until the window of `RateLimit` ends.
pub(super) fn retry_after(response: &Response<Body>) -> Option<Duration> {
    let seconds = |text: &str| text.parse().ok().map(Duration::from_secs);
    let date = |name| httpdate::parse_http_date(header(response, name)?).ok();
    // The server's own clock, since ours may differ.
    let now = date("date").unwrap_or_else(SystemTime::now);
    let window = || {
        let limit = header(response, "ratelimit").filter(|_| response.status() == 429)?;
        limit.split(';').find_map(|part| seconds(part.trim().strip_prefix("t=")?))
    };
    header(response, "retry-after")
        .and_then(seconds)
        .or_else(|| Some(date("retry-after")?.duration_since(now).unwrap_or_default()))
        .or_else(window)
}

fn is_secure(uri: &Uri) -> bool {
    uri.scheme_str() == Some("https")
}

/// Where a redirect from `base` leads.
fn resolve(base: &Uri, location: &str) -> String {
    let scheme = base.scheme_str().unwrap_or_default();
    let origin = format!("{scheme}://{}", base.authority().map_or("", |host| host.as_str()));
    let opening = location.split(['/', '?']).next().unwrap_or_default();
    if opening.ends_with(':') {
        return location.to_owned();
    } else if location.starts_with("//") {
        return format!("{scheme}:{location}");
    }
    let (path, query) = location.split_at(location.find('?').unwrap_or(location.len()));
    let path = match base.path().rsplit_once('/') {
        _ if path.is_empty() => base.path().to_owned(),
        Some((folder, _)) if !path.starts_with('/') => format!("{folder}/{path}"),
        _ => path.to_owned(),
    };
    let mut parts = Vec::new();
    for part in path.split('/').skip(1) {
        match part {
            "." => {}
            ".." => drop(parts.pop()),
            _ => parts.push(part),
        }
    }
    format!("{origin}/{}{query}", parts.join("/"))
}

/// The first of these variables that is set and not empty, with its value.
fn setting(names: &[&'static str]) -> Option<(&'static str, String)> {
    let value = |name| std::env::var(name).ok().filter(|value| !value.trim().is_empty());
    names.iter().find_map(|&name| Some((name, value(name)?)))
}

fn proxy_for(uri: &Uri) -> crate::Result<Option<Proxy>> {
    // curl never reads HTTP_PROXY, so it comes last.
    let names = match is_secure(uri) {
        true => ["https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY"],
        false => ["http_proxy", "all_proxy", "ALL_PROXY", "HTTP_PROXY"],
    };
    let is_direct = setting(&["no_proxy", "NO_PROXY"])
        .is_some_and(|(_, list)| is_exempt(uri.host().unwrap_or_default(), &list));
    // The value may hold a password, so an error gives only its name.
    let parse = |(name, value): (&str, String)| {
        Proxy::new(value.trim()).map_err(|_| invalid!("{name} is not the address of a proxy"))
    };
    setting(&names).filter(|_| !is_direct).map(parse).transpose()
}

/// Whether a `no_proxy` list has the host, a domain above it, or a network that holds it.
fn is_exempt(host: &str, list: &str) -> bool {
    let plain = |name: &str| name.trim_matches(['[', ']', '.']).to_lowercase();
    let host = plain(host);
    let matches = |entry: &str| match host.parse() {
        Ok(address) => is_in_network(address, entry).unwrap_or(false),
        Err(_) => host == plain(entry) || host.ends_with(&format!(".{}", plain(entry))),
    };
    list.trim() == "*" || list.split([',', ' ', '\t']).any(matches)
}

fn is_in_network(address: IpAddr, network: &str) -> Option<bool> {
    let (base, prefix) =
        network.split_once('/').map_or((network, None), |(base, prefix)| (base, Some(prefix)));
    let (difference, bits) = match (address, base.trim_matches(['[', ']']).parse().ok()?) {
        (IpAddr::V4(a), IpAddr::V4(b)) => (u128::from(a.to_bits() ^ b.to_bits()), 32u32),
        (IpAddr::V6(a), IpAddr::V6(b)) => (a.to_bits() ^ b.to_bits(), 128),
        _ => return None,
    };
    let free = bits.checked_sub(prefix.map_or(Some(bits), |prefix| prefix.parse().ok())?)?;
    Some(difference.checked_shr(free).unwrap_or(0) == 0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_proxy_matches_domains_and_networks_as_curl_does() {
        let list = "other.test, .Example.test,10.1.0.0/16 ::1";
        for host in ["example.test", "a.b.example.test.", "other.test", "10.1.200.3", "[::1]"] {
            assert!(is_exempt(host, list), "{host}");
        }
        for host in ["badexample.test", "test", "10.2.0.1", "[::2]"] {
            assert!(!is_exempt(host, list) && is_exempt(host, "*"), "{host}");
        }
    }

    /// A server without Range starts again at each request, so any such limit could be met for ever.
    #[test]
    fn only_silence_ends_a_download_and_never_its_length() {
        let config = Client::new().agent.config().clone();
        let limits = config.timeouts();
        assert_eq!(
            [limits.global, limits.per_call, limits.recv_response, limits.recv_body],
            [None; 4]
        );
        assert_eq!(config.timeout_per_read(), Some(LONGEST_SILENCE));
    }

    #[test]
    fn a_redirect_may_be_relative_in_any_way() {
        let base = "https://a.test:8/b/c/d?e".parse().unwrap();
        for (location, expected) in [
            ("http://z.test/y", "http://z.test/y"),
            ("//z.test/y", "https://z.test/y"),
            ("/y?u=http://x/../w", "https://a.test:8/y?u=http://x/../w"),
            ("../y", "https://a.test:8/b/y"),
            ("?y", "https://a.test:8/b/c/d?y"),
        ] {
            assert_eq!(resolve(&base, location), expected);
        }
    }
}

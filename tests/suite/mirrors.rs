//! `fetch` against loopback servers that ration, mislead, redirect or have their own authority.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::process::Stdio;
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use sha2::{Digest, Sha256};

use crate::common::Sandbox;

const FILE: &str = "0123456789abcdefghij";

fn reply(status: &str, body: &str) -> String {
    format!(
        "HTTP/1.1 {status}\r\nContent-Length: {}\r\nConnection: close\r\n\r\n{body}",
        body.len()
    )
}

/// Gives the replies in order, slowly, and repeats the last. It is also a proxy, to itself.
/// Returns its address, and the first line of each connection.
fn serve(replies: Vec<String>) -> (String, Receiver<String>) {
    let (listener, (sender, seen)) = (TcpListener::bind("127.0.0.1:0").unwrap(), mpsc::channel());
    let address = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for (number, stream) in listener.incoming().flatten().take(50).enumerate() {
            let head = || -> Vec<String> {
                let lines = BufReader::new(&stream).lines().map_while(Result::ok);
                lines.take_while(|line| !line.is_empty()).collect()
            };
            let opening = head().remove(0);
            if opening.starts_with("CONNECT") {
                (&stream).write_all(b"HTTP/1.1 200 OK\r\n\r\n").unwrap();
                head();
            }
            sender.send(opening).ok();
            for piece in replies[number.min(replies.len() - 1)].as_bytes().chunks(16) {
                (&stream).write_all(piece).ok();
                std::thread::sleep(Duration::from_millis(5));
            }
        }
    });
    (address, seen)
}

fn with_catalogue() -> Sandbox {
    let sandbox = Sandbox::new();
    let file = format!("{{ path = 'x', bytes = 20, sha256 = '{:x}' }}", Sha256::digest(FILE));
    sandbox.write("list.toml", format!("[[dataset]]\nname = 'set'\nproducer = 'tests'\nrepository = 'r'\nrevision = 'v'\nfiles = [{file}]"));
    sandbox
}

fn fetch(environment: &str, mirror: &str) -> String {
    format!(
        "unset ALL_PROXY all_proxy HTTPS_PROXY https_proxy HTTP_PROXY http_proxy NO_PROXY no_proxy SSL_CERT_FILE SSL_CERT_DIR
        {environment} topiq fetch --data-dir d --catalogue list.toml --mirror {mirror}"
    )
}

#[test]
fn a_200_that_is_not_the_file_leaves_the_partial_file_alone() {
    let unsized_page = "HTTP/1.1 200 OK\r\nConnection: close\r\n\r\n<html>log in</html>".to_owned();
    let cut = reply("200 OK", FILE).replace(&FILE[3..], "");
    let pages =
        vec![reply("200 OK", "<html>"), unsized_page, cut, reply("200 OK", &"?".repeat(20))];
    let sandbox = with_catalogue();
    sandbox.write("d/set/x.part", &FILE[..9]);
    sandbox.refuses(&fetch("", &serve(pages).0), &["login", "SHA-256"]);
    assert_eq!(sandbox.ok("ls d/set; cat d/set/*").stdout, "x.part\n012345678");
    sandbox.ok(&fetch("", &serve(vec![reply("416 No", ""), reply("200 OK", FILE)]).0));
    assert_eq!(sandbox.ok("ls d/set; cat d/set/*").stdout, format!("x\n{FILE}"));
}

#[test]
fn retry_after_is_honoured_as_seconds_or_a_date_unless_it_is_hours() {
    let dated = "503 No\r\nDate: Sun, 06 Nov 1994 08:49:37 GMT\r\nRetry-After: Sun, 06 Nov 1994 08:49:39 GMT";
    let replies =
        vec![reply("429 No\r\nRetry-After: 1", ""), reply(dated, ""), reply("200 OK", FILE)];
    let started = Instant::now();
    let warnings = with_catalogue().ok(&fetch("", &serve(replies).0)).stderr;
    assert!(started.elapsed().as_secs() >= 3 && warnings.contains("waiting 2 s"), "{warnings}");
    let (address, seen) = serve(vec![reply("429 No\r\nRetry-After: 86400", "")]);
    with_catalogue().refuses(&fetch("", &address), &["86400 s"]);
    assert_eq!(seen.try_iter().count(), 1);
}

#[test]
fn the_proxy_follows_the_scheme_and_no_proxy_at_every_redirect() {
    for (environment, is_proxied) in [
        ("https_proxy=@", false),
        ("http_proxy=@ ALL_PROXY=nonsense://", true),
        ("http_proxy= all_proxy=@", true),
        ("http_proxy=@ no_proxy='localhost, 127.0.0.0/8'", false),
    ] {
        let (address, seen) = serve(vec![reply("200 OK", FILE)]);
        with_catalogue().ok(&fetch(&environment.replace('@', &address), &address));
        assert_eq!(seen.recv().unwrap().starts_with("CONNECT"), is_proxied, "{environment}");
    }
    let (store, seen) = serve(vec![reply("200 OK", FILE)]);
    let location = store.replace("127.0.0.1", "localhost");
    let (mirror, _) = serve(vec![reply(&format!("302 Found\r\nLocation: {location}/x"), "")]);
    with_catalogue().ok(&fetch(&format!("http_proxy={store} no_proxy=127.0.0.1"), &mirror));
    assert!(seen.recv().unwrap().starts_with("CONNECT localhost"));
}

#[test]
fn an_authority_in_ssl_cert_file_is_trusted_and_an_unknown_one_is_not() {
    let sandbox = with_catalogue();
    sandbox.write("datasets/r/resolve/v/x", reply("200 OK", FILE));
    let new = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
    sandbox.ok(&format!(
        "{new} -subj /CN=authority -keyout ca.key -out ca.pem
        {new} -subj /CN=mirror -keyout key -out cert -CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE"
    ));
    let mut command =
        sandbox.shell("exec openssl s_server -accept 127.0.0.1:0 -cert cert -key key -HTTP");
    let mut server = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let mut lines = BufReader::new(server.stdout.take().unwrap()).lines().map_while(Result::ok);
    let mirror = lines.find_map(|line| Some(format!("https://{}", line.strip_prefix("ACCEPT ")?)));
    let [unknown, missing, named] = ["", "SSL_CERT_FILE=absent", "SSL_CERT_FILE=ca.pem"]
        .map(|environment| sandbox.run(&fetch(environment, mirror.as_ref().unwrap())));
    server.kill().and_then(|()| server.wait()).unwrap();
    assert!(!unknown.succeeded && unknown.stderr.contains("cannot trust"), "{}", unknown.stderr);
    assert!(!missing.succeeded && missing.stderr.contains("absent"), "{}", missing.stderr);
    assert!(named.succeeded, "{}", named.stderr);
    assert_eq!(sandbox.text("d/set/x"), FILE);
}

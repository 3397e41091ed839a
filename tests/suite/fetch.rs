//! Downloading from a server on the loopback address that misbehaves on cue.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use sha2::{Digest, Sha256};

use crate::common::Sandbox;

#[derive(Clone, Copy)]
enum Reply {
    Whole,
    DropHalfway,
    Corrupt,
    IgnoreRange,
    Status(u16),
}

struct Server {
    sandbox: Sandbox,
    address: String,
    /// The first line and the range of each request that got past the redirect.
    requests: Arc<Mutex<Vec<(String, usize)>>>,
}

fn contents() -> Vec<u8> {
    (0..200_000u32).map(|at| (at % 251) as u8).collect()
}

fn read_head(stream: &TcpStream) -> Vec<String> {
    BufReader::new(stream)
        .lines()
        .map_while(Result::ok)
        .take_while(|line| !line.is_empty())
        .collect()
}

/// Answers a SOCKS5 greeting and its request for an IPv4 address, if that is how the stream opens.
fn accept_socks(stream: &mut TcpStream) -> bool {
    let mut greeting = [0; 2];
    if stream.peek(&mut greeting).is_err() || greeting[0] != 5 {
        return false;
    }
    for (length, reply) in
        [(2 + usize::from(greeting[1]), &[5, 0][..]), (10, &[5, 0, 0, 1, 0, 0, 0, 0, 0, 0])]
    {
        stream.read_exact(&mut vec![0; length]).unwrap();
        stream.write_all(reply).unwrap();
    }
    true
}

impl Server {
    /// Gives the replies in order, and then repeats the last. It is also a proxy, to itself.
    fn start(replies: &'static [Reply]) -> Server {
        let (listener, sandbox) = (TcpListener::bind("127.0.0.1:0").unwrap(), Sandbox::new());
        let file = format!(
            "{{ path = 'dir/x.f32', bytes = 200000, sha256 = '{:x}' }}",
            Sha256::digest(contents())
        );
        sandbox.write("list.toml", format!("[[dataset]]\nname = 'set'\nproducer = 'tests'\nrepository = 'r/set'\nrevision = 'abc'\nfiles = [{file}]"));
        let server = Server {
            sandbox,
            address: listener.local_addr().unwrap().to_string(),
            requests: Arc::default(),
        };
        let requests = server.requests.clone();
        std::thread::spawn(move || {
            for mut stream in listener.incoming().flatten().take(100) {
                let is_socks = accept_socks(&mut stream);
                let mut head = read_head(&stream);
                let opening = if is_socks { "SOCKS".into() } else { head[0].clone() };
                if opening.starts_with("CONNECT") {
                    stream.write_all(b"HTTP/1.1 200 OK\r\n\r\n").unwrap();
                    head = read_head(&stream);
                }
                let response = if head[0].contains("/datasets/r/set/resolve/abc/dir/x.f32") {
                    b"HTTP/1.1 302 Found\r\nLocation: /store/x\r\nContent-Length: 0\r\nConnection: close\r\n\r\n".to_vec()
                } else {
                    let from = head
                        .iter()
                        .find_map(|line| {
                            line.to_lowercase()
                                .strip_prefix("range: bytes=")?
                                .trim_end_matches('-')
                                .parse()
                                .ok()
                        })
                        .unwrap_or(0);
                    let mut requests = requests.lock().unwrap();
                    requests.push((opening, from));
                    respond(replies[requests.len().min(replies.len()) - 1], from)
                };
                stream.write_all(&response).ok();
            }
        });
        server
    }

    fn command(&self) -> String {
        let no_proxy = "unset ALL_PROXY all_proxy HTTPS_PROXY https_proxy HTTP_PROXY http_proxy NO_PROXY no_proxy";
        format!(
            "{no_proxy}; topiq fetch --data-dir d --catalogue list.toml --mirror http://{}",
            self.address
        )
    }

    fn offsets(&self) -> Vec<usize> {
        self.requests.lock().unwrap().iter().map(|(_, from)| *from).collect()
    }

    fn assert_fetches(&self, script: &str) {
        self.sandbox.ok(script);
        assert!(
            self.sandbox.bytes("d/set/x.f32") == contents()
                && !self.sandbox.path("d/set/x.f32.part").exists()
        );
    }
}

fn respond(reply: Reply, from: usize) -> Vec<u8> {
    let from = if matches!(reply, Reply::IgnoreRange) { 0 } else { from };
    let mut body = contents().split_off(from);
    let status = if from > 0 {
        format!("206 Partial\r\nContent-Range: bytes {from}-199999/200000")
    } else {
        "200 OK".into()
    };
    let head =
        format!("HTTP/1.1 {status}\r\nContent-Length: {}\r\nConnection: close\r\n\r\n", body.len());
    match reply {
        Reply::Status(code) => {
            return format!("HTTP/1.1 {code} No\r\nContent-Length: 0\r\nConnection: close\r\n\r\n")
                .into();
        }
        Reply::DropHalfway => body.truncate(body.len() / 2),
        Reply::Corrupt => body[7] ^= 1,
        Reply::Whole | Reply::IgnoreRange => {}
    }
    [head.into(), body].concat()
}

#[test]
fn a_dropped_connection_resumes_through_the_redirect_and_a_whole_file_is_left_alone() {
    let server =
        Server::start(&[Reply::Status(503), Reply::DropHalfway, Reply::DropHalfway, Reply::Whole]);
    server.assert_fetches(&server.command());
    assert!(server.sandbox.ok(&server.command()).stdout.contains("already there"));
    assert_eq!(server.offsets(), [0, 0, 100_000, 150_000]);
}

#[test]
fn a_server_that_cannot_resume_and_a_corrupt_copy_are_both_survived() {
    let server = Server::start(&[Reply::Corrupt, Reply::DropHalfway, Reply::IgnoreRange]);
    server.assert_fetches(&server.command());
    assert_eq!(server.offsets(), [0, 0, 100_000]);
}

#[test]
fn a_file_that_stays_corrupt_or_absent_is_an_error_and_is_not_kept() {
    for (replies, cause) in [(&[Reply::Corrupt][..], "SHA-256"), (&[Reply::Status(404)], "404")] {
        let server = Server::start(replies);
        server.sandbox.refuses(&server.command(), &[cause]);
        assert_eq!(server.sandbox.ok("find d -type f").stdout, "");
    }
}

#[test]
fn a_users_own_file_is_never_replaced() {
    let server = Server::start(&[Reply::Whole]);
    server.sandbox.write("d/set/x.f32", "mine");
    server.sandbox.refuses(&server.command(), &["move it away"]);
    assert_eq!(server.sandbox.text("d/set/x.f32"), "mine");
}

#[test]
fn two_fetches_never_write_one_file() {
    let server = Server::start(&[Reply::Whole]);
    let first = server.command().replace("topiq", "mkdir -p d/set; flock d/set topiq");
    server.sandbox.refuses(&first, &["another fetch"]);
    server.assert_fetches(&server.command());
}

#[test]
fn a_proxy_in_the_environment_is_used() {
    for (setting, expected) in [("HTTP_PROXY=http", "CONNECT"), ("ALL_PROXY=socks5", "SOCKS")] {
        let server = Server::start(&[Reply::Whole]);
        server.assert_fetches(
            &server.command().replace("topiq", &format!("{setting}://{} topiq", server.address)),
        );
        let opening = server.requests.lock().unwrap()[0].0.clone();
        assert!(opening.starts_with(expected), "{opening}");
    }
}

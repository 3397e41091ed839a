//! The MCP server answers whatever it is sent, and lives on.

use std::io::{BufRead, BufReader, Lines, Write};
use std::process::{Child, ChildStdout, Stdio};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use crate::common::{Sandbox, singles};
use crate::crashes::with_stream;

struct Session {
    server: Child,
    replies: Lines<BufReader<ChildStdout>>,
}

impl Session {
    fn open(sandbox: &Sandbox) -> Session {
        let mut command = sandbox.shell("exec topiq mcp --root .");
        let mut server = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let replies = BufReader::new(server.stdout.take().unwrap()).lines();
        let mut session = Session { server, replies };
        let client = json!({"protocolVersion": "2025-06-18", "capabilities": {}, "clientInfo": {"name": "test", "version": "1"}});
        session.send(json!({"jsonrpc": "2.0", "id": 0, "method": "initialize", "params": client}));
        assert_eq!(session.reply()["id"], 0);
        session.send(json!({"jsonrpc": "2.0", "method": "notifications/initialized"}));
        session
    }

    fn send(&mut self, line: impl std::fmt::Display) {
        writeln!(self.server.stdin.as_ref().unwrap(), "{line}").unwrap();
    }

    fn call(&mut self, id: u32, tool: &str, arguments: Value) {
        let params = json!({"name": tool, "arguments": arguments});
        self.send(json!({"jsonrpc": "2.0", "id": id, "method": "tools/call", "params": params}));
    }

    fn reply(&mut self) -> Value {
        serde_json::from_str(&self.replies.next().unwrap().unwrap()).unwrap()
    }

    fn assert_lives_and_ends_well(mut self) {
        self.call(99, "list_fields", json!({}));
        let reply =
            std::iter::repeat_with(|| self.reply()).find(|reply| reply["id"] == 99).unwrap();
        assert!(reply["result"]["structuredContent"]["fields"].is_array(), "{reply}");
        assert!(self.server.wait().unwrap().success());
    }

    fn becomes_busy(&self, is_busy: bool, seconds: u64) -> bool {
        let parent = format!("PPid:\t{}\n", self.server.id());
        let has_child = || {
            std::fs::read_dir("/proc").unwrap().flatten().any(|process| {
                let status = std::fs::read_to_string(process.path().join("status"));
                status.is_ok_and(|status| status.contains(&parent))
            })
        };
        let started = Instant::now();
        while has_child() != is_busy && started.elapsed().as_secs() < seconds {
            std::thread::sleep(Duration::from_millis(10));
        }
        has_child() == is_busy
    }
}

#[test]
fn malformed_json_is_answered_with_a_parse_error() {
    let sandbox = Sandbox::new();
    let mut session = Session::open(&sandbox);
    for line in [r#"{"jsonrpc": "2.0", "id": 1, "method""#, "hello", "{} {}"] {
        session.send(line);
        let reply = session.reply();
        assert_eq!(
            (reply.get("id"), &reply["error"]["code"]),
            (Some(&Value::Null), &json!(-32700))
        );
    }
    session.assert_lives_and_ends_well();
}

#[test]
fn streams_that_crash_their_library_are_errors() {
    let sandbox = Sandbox::new();
    sandbox.ok("cp $PROJECT/tests/data/faults/sz3_340* .; topiq compress $PROJECT/data/cesm1_T.npy -c sperr --rel 1e-3 -o T");
    sandbox.write("T", with_stream(&sandbox.bytes("T"), |stream| stream.truncate(20)));
    let mut session = Session::open(&sandbox);
    for (id, file, cause) in [(1, "sz3_340.sz3", "3.4.0"), (2, "T", "damaged")] {
        session.call(id, "query", json!({"expression": "mean(x)", "fields": {"x": file}}));
        let result = session.reply()["result"].take();
        assert!(result["isError"] == true && result.to_string().contains(cause), "{result}");
    }
    session.assert_lives_and_ends_well();
}

#[test]
fn a_cancelled_advise_stops() {
    let sandbox = Sandbox::new();
    singles("3000x4000", |cell| (cell as f64).sin()).save(&sandbox.path("x.npy")).unwrap();
    let mut session = Session::open(&sandbox);
    let request = json!({"expression": "mean(x)", "fields": {"x": "x.npy"}, "region_shape": [8, 8], "tolerance": 1e-4});
    session.call(1, "advise", request);
    assert!(session.becomes_busy(true, 30));
    session.send(
        json!({"jsonrpc": "2.0", "method": "notifications/cancelled", "params": {"requestId": 1}}),
    );
    assert!(session.becomes_busy(false, 3));
    session.assert_lives_and_ends_well();
}

//! The lines between the client and the protocol library, which would drop malformed JSON unanswered.

use std::io;
use std::sync::Arc;

use serde_json::{Value, json};
use tokio::fs::File;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader, DuplexStream};
use tokio::sync::Mutex;
use tokio::task::JoinHandle;

const PARSE_ERROR: i32 = -32700;
const BUFFER_BYTES: usize = 1 << 16;
/// A longer line is passed on unread, for the library to refuse.
const LONGEST_LINE: u64 = 1 << 24;

type Client = Arc<Mutex<File>>;

/// The library's input and output, and a task that ends when all its output has reached the client.
pub(super) fn connect(
    output: std::fs::File,
) -> ((DuplexStream, DuplexStream), JoinHandle<io::Result<()>>) {
    let client = Arc::new(Mutex::new(File::from_std(output)));
    let (requests, to_library) = tokio::io::duplex(BUFFER_BYTES);
    let (replies, from_library) = tokio::io::duplex(BUFFER_BYTES);
    tokio::spawn(screen(to_library, client.clone()));
    ((requests, replies), tokio::spawn(deliver(from_library, client)))
}

async fn screen(mut library: DuplexStream, client: Client) -> io::Result<()> {
    let (mut input, mut is_overlong) = (BufReader::new(tokio::io::stdin()), false);
    loop {
        let mut line = Vec::new();
        let length = (&mut input).take(LONGEST_LINE).read_until(b'\n', &mut line).await?;
        if length == 0 {
            return Ok(());
        }
        let is_cut = length as u64 == LONGEST_LINE && !line.ends_with(b"\n");
        let is_whole = !std::mem::replace(&mut is_overlong, is_cut) && !is_cut;
        let text = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&line).trim_ascii();
        let fault = (is_whole && !text.is_empty())
            .then(|| serde_json::from_slice::<Value>(text).err())
            .flatten();
        match fault {
            Some(cause) => {
                let error =
                    json!({"code": PARSE_ERROR, "message": format!("Parse error: {cause}")});
                let reply = json!({"jsonrpc": "2.0", "id": null, "error": error});
                send(&client, format!("{reply}\n").as_bytes()).await?;
            }
            None => library.write_all(&line).await?,
        }
    }
}

async fn deliver(library: DuplexStream, client: Client) -> io::Result<()> {
    let (mut replies, mut line) = (BufReader::new(library), Vec::new());
    while replies.read_until(b'\n', &mut line).await? > 0 {
        send(&client, &std::mem::take(&mut line)).await?;
    }
    Ok(())
}

async fn send(client: &Client, line: &[u8]) -> io::Result<()> {
    let mut client = client.lock().await;
    client.write_all(line).await?;
    client.flush().await
}

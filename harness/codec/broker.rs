//! Forking compressors from a small process of our own, for a host that must not fork.
//!
//! A fork runs every library's fork handler. OpenBLAS's stops its threads, which hangs any product of
//! matrices that another of Python's threads has under way. Spawning a program runs no such handler.

use std::io::{self, Read, Write};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::{self, Child, Stdio};
use std::sync::{Arc, Mutex, PoisonError};

use serde::{Deserialize, Serialize};

use super::{Definitions, Layout, Own, Positive};
use crate::error::invalid;
use crate::field::{Dtype, Shape};
use crate::support::launcher::Launcher;
use crate::{Error, Result};

/// Brokers that are started as they are needed, one for each call under way, and end with this process.
pub(super) struct Brokers {
    launcher: Launcher,
    idle: Mutex<Vec<Broker>>,
}

struct Broker {
    process: Child,
    socket: UnixStream,
    /// A fork of the host inherits its brokers, and must not talk to them.
    owner: u32,
}

/// A compressor that brokers run.
#[derive(Clone)]
pub(super) struct Brokered {
    pub brokers: Arc<Brokers>,
    pub recipe: Recipe,
}

/// How a broker builds the compressor.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Recipe {
    pub name: String,
    pub own: Own,
    pub definitions: Definitions,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) enum Direction {
    Compress,
    Decompress,
}

/// One call. Its values or its stream follow it.
#[derive(Serialize, Deserialize)]
pub(super) struct Order {
    pub recipe: Recipe,
    pub direction: Direction,
    pub layout: (Shape, Dtype, Positive, Option<Positive>),
}

/// How a call ended. Its result, or its error's text, follows.
#[derive(Serialize, Deserialize)]
pub(super) enum Ending {
    Done,
    CodecFailed,
    Refused,
}

impl Brokers {
    pub fn new(launcher: Launcher) -> Brokers {
        Brokers { launcher, idle: Mutex::default() }
    }

    fn take(&self) -> io::Result<Broker> {
        let mut idle = self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        idle.retain_mut(|broker| {
            broker.owner == process::id() && matches!(broker.process.try_wait(), Ok(None))
        });
        if let Some(broker) = idle.pop() {
            return Ok(broker);
        }
        drop(idle);
        let ((socket, theirs), mut command) = (UnixStream::pair()?, self.launcher.command());
        // In a group of its own, it is spared a Ctrl-C that the host may well survive.
        command.arg("broker").stdin(OwnedFd::from(theirs)).stdout(Stdio::null()).process_group(0);
        Ok(Broker { process: command.spawn()?, socket, owner: process::id() })
    }
}

impl Drop for Broker {
    fn drop(&mut self) {
        if self.owner == process::id() {
            self.process.kill().and_then(|()| self.process.wait()).ok();
        }
    }
}

impl Brokered {
    /// The stream of these values, or the values of this stream.
    pub fn call(&self, direction: Direction, bytes: &[u8], layout: &Layout) -> Result<Vec<u8>> {
        let Layout { shape, dtype, abs_bound, pw_rel_bound } = *layout;
        let order = Order {
            recipe: self.recipe.clone(),
            direction,
            layout: (shape, dtype, abs_bound, pw_rel_bound),
        };
        let exchange = || -> io::Result<(Ending, Vec<u8>)> {
            let broker = self.brokers.take()?;
            send(&broker.socket, &order, bytes)?;
            let reply = receive(&broker.socket)?;
            self.brokers.idle.lock().unwrap_or_else(PoisonError::into_inner).push(broker);
            Ok(reply)
        };
        let lost = |cause: io::Error| {
            Error::Codec(format!(
                "the process that runs `{}` did not start, or was killed: {cause}",
                self.recipe.name
            ))
            .because(cause)
        };
        match exchange().map_err(lost)? {
            (Ending::Done, bytes) => Ok(bytes),
            (Ending::CodecFailed, text) => {
                Err(Error::Codec(String::from_utf8_lossy(&text).into_owned()))
            }
            (Ending::Refused, text) => Err(invalid!("{}", String::from_utf8_lossy(&text))),
        }
    }
}

pub(super) fn send(mut socket: &UnixStream, head: &impl Serialize, body: &[u8]) -> io::Result<()> {
    [&serde_json::to_vec(head)?, body].into_iter().try_for_each(|part: &[u8]| {
        socket.write_all(&part.len().to_le_bytes()).and_then(|()| socket.write_all(part))
    })
}

pub(super) fn receive<T: for<'de> Deserialize<'de>>(
    mut socket: &UnixStream,
) -> io::Result<(T, Vec<u8>)> {
    let mut part = || {
        let mut length = [0; size_of::<usize>()];
        socket.read_exact(&mut length)?;
        let mut bytes = vec![0; usize::from_le_bytes(length)];
        socket.read_exact(&mut bytes).map(|()| bytes)
    };
    Ok((serde_json::from_slice(&part()?)?, part()?))
}

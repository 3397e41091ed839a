//! What a broker process does. The host's side is in `broker`.

use std::io;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;

use super::broker::{Direction, Ending, Order, Recipe, receive, send};
use super::{Codec, Layout, Registry};
use crate::error::invalid;
use crate::field::Values;
use crate::{Error, Result};

/// Serves the socket that is this process's standard input, until the host hangs up.
pub(crate) fn serve(registry: &Registry) -> Result<()> {
    let socket = io::stdin().as_fd().try_clone_to_owned().map(UnixStream::from);
    let socket =
        socket.map_err(|cause| invalid!("a broker needs a socket: {cause}").because(cause))?;
    while let Ok((order, bytes)) = receive::<Order>(&socket) {
        let (ending, bytes) = match order.run(bytes, registry) {
            Ok(bytes) => (Ending::Done, bytes),
            Err(error @ Error::Codec(_)) => (Ending::CodecFailed, error.to_string().into_bytes()),
            Err(error) => (Ending::Refused, error.to_string().into_bytes()),
        };
        if send(&socket, &ending, &bytes).is_err() {
            break;
        }
    }
    Ok(())
}

impl Order {
    fn run(self, bytes: Vec<u8>, registry: &Registry) -> Result<Vec<u8>> {
        let (Recipe { name, own, definitions }, (shape, dtype, abs_bound, pw_rel_bound)) =
            (self.recipe, self.layout);
        let compressor = registry.defining(&definitions)?.at(&name, &own)?;
        let layout = Layout { shape, dtype, abs_bound, pw_rel_bound };
        match self.direction {
            Direction::Compress => {
                let values: Values = layout.values_from(&bytes).map_err(Error::Invalid)?;
                drop(bytes);
                compressor.isolated().compress(&values, &layout)
            }
            Direction::Decompress => {
                Ok(compressor.isolated().decompress(&bytes, &layout)?.as_bytes().to_vec())
            }
        }
    }
}

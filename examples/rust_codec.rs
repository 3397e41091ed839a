//! A whole `topiq` program with one more compressor, written in Rust.
//!
//! ```sh
//! cargo run --release --example rust_codec -- check-codec rounder
//! cargo run --release --example rust_codec -- sweep --compressor rounder,zfp --dataset cesm1
//! ```

use topiq::codec::{Codec, Layout, Registry};
use topiq::field::Values;
use topiq::{Error, Result};

/// Stores each value as a 32-bit count of steps above the least.
struct Rounder;

impl Codec for Rounder {
    fn version(&self) -> String {
        "1".into()
    }

    fn compress(&self, values: &Values, layout: &Layout) -> Result<Vec<u8>> {
        let least = values.iter().fold(f64::INFINITY, f64::min);
        let mut stream = least.to_le_bytes().to_vec();
        for value in values.iter() {
            let steps = ((value - least) / layout.abs_bound.get()).round() as u64;
            let steps = u32::try_from(steps)
                .map_err(|_| Error::Codec("the bound is too tight for 32 bits".into()))?;
            stream.extend(steps.to_le_bytes());
        }
        Ok(stream)
    }

    fn decompress(&self, stream: &[u8], layout: &Layout) -> Result<Values> {
        let (least, steps) = stream
            .split_first_chunk()
            .ok_or_else(|| Error::Codec("the stream is cut short".into()))?;
        let mut values = Values::zeros(layout.dtype, steps.len() / 4);
        for (cell, steps) in steps.as_chunks().0.iter().enumerate() {
            values.set(
                cell,
                f64::from_le_bytes(*least)
                    + f64::from(u32::from_le_bytes(*steps)) * layout.abs_bound.get(),
            );
        }
        Ok(values)
    }
}

fn main() -> std::process::ExitCode {
    topiq::cli::main(Registry::default().with("rounder", Rounder))
}

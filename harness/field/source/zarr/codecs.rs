//! An array's codecs, in either version's words, as a chain that `zarrs` can run.

use serde_json::{Value, json};

use super::numcodecs;
use crate::Result;
use crate::error::{ensure, invalid};

/// Those that `zarrs` is built with, by their own names.
const NATIVE: [&str; 7] = ["bytes", "transpose", "vlen-utf8", "blosc", "crc32c", "gzip", "zstd"];
/// And by the names that numcodecs gives them.
const WRAPPED: [&str; 5] = ["adler32", "bz2", "fletcher32", "shuffle", "zlib"];

fn codec(name: &str, configuration: Value) -> Value {
    json!({"name": name, "configuration": configuration})
}

fn bytes(endian: &str) -> Value {
    codec("bytes", json!({"endian": endian}))
}

pub(super) fn name(codec: &Value) -> &str {
    codec.as_str().or(codec["name"].as_str()).unwrap_or_default()
}

/// In version 2, every filter works on a chunk's bytes.
pub(super) fn of_version_2(metadata: &Value, rank: usize) -> Result<Vec<Value>> {
    let mut chain = Vec::new();
    if metadata["order"] == "F" && rank > 1 {
        chain.push(codec("transpose", json!({"order": Vec::from_iter((0..rank).rev())})));
    }
    let dtype = metadata["dtype"].as_str().unwrap_or_default();
    if dtype != "|O" {
        chain.push(bytes(if dtype.starts_with('>') { "big" } else { "little" }));
    }
    let filters = metadata["filters"].as_array().into_iter().flatten();
    for filter in filters.chain([&metadata["compressor"]]).filter(|filter| !filter.is_null()) {
        chain.extend(from_numcodecs(filter["id"].as_str().unwrap_or_default(), filter)?);
    }
    Ok(chain)
}

pub(super) fn of_version_3(codecs: &Value) -> Result<Vec<Value>> {
    let (mut chain, mut filters) = (Vec::new(), Vec::new());
    for found in codecs.as_array().into_iter().flatten() {
        let (name, settings) = (name(found), &found["configuration"]);
        let has_bytes = chain.iter().any(|earlier| self::name(earlier) != "transpose");
        match name.strip_prefix("numcodecs.") {
            Some("zfpy") => {
                chain.extend([bytes("little")].into_iter().chain(filters.drain(..)));
                chain.extend(from_numcodecs("zfpy", settings)?);
            }
            Some(id) if has_bytes => chain.extend(from_numcodecs(id, settings)?),
            // A filter of an array does the same to its bytes, so it waits for them.
            Some(id) => filters.extend(from_numcodecs(id, settings)?),
            None if name == "bitround" => {}
            None => {
                let own = match name {
                    "sharding_indexed" => {
                        let mut shard = found.clone();
                        let inner = of_version_3(&settings["codecs"])?;
                        shard["configuration"] =
                            settings.as_object().cloned().unwrap_or_default().into();
                        shard["configuration"]["codecs"] = inner.into();
                        shard
                    }
                    _ if NATIVE.contains(&name) || name == "zfp" && cfg!(feature = "zfp") => {
                        found.clone()
                    }
                    _ => return Err(lacking(name)),
                };
                ensure!(
                    filters.is_empty() || name == "bytes" && settings["endian"] != "big",
                    "it has a numcodecs filter before `{name}`, which topiq does not follow; {COPY_IT}"
                );
                chain.push(own);
                chain.append(&mut filters);
            }
        }
    }
    Ok(chain)
}

/// `None` for a filter that only rounds, and so leaves nothing to undo. No level matters to decoding.
fn from_numcodecs(id: &str, settings: &Value) -> Result<Option<Value>> {
    let keeps_type = settings["astype"].is_null() || settings["astype"] == settings["dtype"];
    let wrapped = |settings| codec(&format!("numcodecs.{id}"), settings);
    let only = |key: &str| match &settings[key] {
        Value::Null => json!({}),
        value => json!({key: value}),
    };
    Ok(Some(match id {
        "bitround" => return Ok(None),
        "quantize" if keeps_type => return Ok(None),
        "blosc" => {
            codec(id, json!({"cname": "lz4", "clevel": 1, "shuffle": "noshuffle", "blocksize": 0}))
        }
        "zstd" => codec(id, json!({"level": 1, "checksum": false})),
        "gzip" => codec(id, json!({"level": 1})),
        "vlen-utf8" => codec(id, json!({})),
        "crc32c" if settings["location"] != "start" => codec(id, json!({})),
        "zlib" | "bz2" => wrapped(json!({"level": 1})),
        "shuffle" => wrapped(json!({"elementsize": settings["elementsize"].as_u64().unwrap_or(4)})),
        _ if WRAPPED.contains(&id) => wrapped(only("location")),
        _ => numcodecs::for_zarrs(id, settings).ok_or_else(|| lacking(id))?,
    }))
}

const COPY_IT: &str = "read it with xarray or zarr-python, and save it with zstd or as NetCDF";

fn lacking(name: &str) -> crate::Error {
    invalid!("it needs the `{name}` codec, which topiq lacks; {COPY_IT}")
}

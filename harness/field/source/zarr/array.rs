//! One array of a store: its description, and reading a window of it chunk by chunk.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use serde_json::{Map, Value, json};
use zarrs::array::{
    ArrayBytes, ArrayMetadata, ArrayShardedExt, ArrayShardedReadableExt,
    ArrayShardedReadableExtCache, ArraySubset, CodecOptions,
};
use zarrs::filesystem::FilesystemStore;

use super::attributes::{self, FILL_VALUE};
use super::element::Element;
use super::{codecs, json};
use crate::error::{Cause, ensure, invalid};
use crate::field::Shape;
use crate::field::source::container::{Described, Dimension};
use crate::field::source::data::Data;
use crate::field::source::window::{for_each_run, overlap};
use crate::support::machine;
use crate::{Error, Result};

/// The name of the codec of topiq's own lossy arrays.
const LOSSY: &str = "topiq";

type Chunks = zarrs::array::Array<FilesystemStore>;

pub(super) struct Array {
    pub folder: PathBuf,
    extents: Vec<usize>,
    element: Element,
    /// As the store has it, without the attributes.
    metadata: Value,
}

fn failed(cause: impl Into<Cause>) -> Error {
    let cause = cause.into();
    invalid!("{cause}").because(cause)
}

fn panicked<T>(_: T) -> Error {
    invalid!("its chunks do not agree with its metadata")
}

/// `zarrs` reads shards on rayon's global pool, whose threads a forked child would wait on for ever. This pool
/// is entered from a plain thread, since a waiting worker of another would start other jobs.
fn in_own_pool(work: impl FnOnce() -> Result<()> + Send) -> Result<()> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().map_err(failed)?;
    std::thread::scope(|scope| scope.spawn(|| pool.install(work)).join()).map_err(panicked)?
}

impl Array {
    pub fn new(folder: &Path, metadata: Value) -> Result<Array> {
        let extents: Vec<usize> =
            serde_json::from_value(metadata["shape"].clone()).map_err(|cause| {
                invalid!("its shape, {}, is no list of lengths", metadata["shape"]).because(cause)
            })?;
        let dtype = metadata.get("data_type").unwrap_or(&metadata["dtype"]);
        let element = Element::parse(dtype).ok_or_else(|| {
            invalid!("it is of the type {dtype}, and not floats, integers or text")
        })?;
        Ok(Array { folder: folder.to_owned(), extents, element, metadata })
    }

    fn is_version_2(&self) -> bool {
        self.metadata["zarr_format"] == 2
    }

    /// `unlimited` are the dimensions that its groups note as such.
    pub fn describe(
        &self,
        path: &str,
        mut json: Map<String, Value>,
        unlimited: &[String],
    ) -> Described {
        let unlimited = [unlimited, &attributes::take_unlimited(&mut json)].concat();
        let noted = json.shift_remove("_ARRAY_DIMENSIONS");
        // To xarray, version 2's fill value marks missing data. Other writers leave 0 there by default.
        let fill = &self.metadata["fill_value"];
        if self.is_version_2()
            && noted.is_some()
            && !fill.is_null()
            && self.element.kind().is_numeric()
            && self.element != Element::Bool
        {
            json.shift_insert(0, FILL_VALUE.to_owned(), fill.clone());
        }
        let names = self
            .metadata
            .get("dimension_names")
            .filter(|names| !names.is_null())
            .or(noted.as_ref());
        let mut dimensions = Vec::new();
        for (axis, &length) in self.extents.iter().enumerate() {
            let given =
                names.and_then(|names| names[axis].as_str()).filter(|name| !name.is_empty());
            let name =
                given.map_or_else(|| Dimension::unused_name(length, &dimensions), str::to_owned);
            dimensions.push(Dimension { is_unlimited: unlimited.contains(&name), name, length });
        }
        let (kind, mut implied) = (self.element.kind(), self.element.attributes());
        implied.retain(|attribute| !json.contains_key(&attribute.name));
        let mut codecs = self.metadata["codecs"].as_array().into_iter().flatten();
        Described {
            path: path.to_owned(),
            dimensions,
            kind,
            attributes: [attributes::from_json(json, Some(kind)), implied].concat(),
            is_lossy: codecs.any(|codec| codecs::name(codec) == LOSSY),
        }
    }

    pub fn chunk(&self) -> Option<Vec<usize>> {
        let inner = &self.metadata["codecs"][0]["configuration"]["chunk_shape"];
        let outer = &self.metadata["chunk_grid"]["configuration"]["chunk_shape"];
        [inner, outer, &self.metadata["chunks"]]
            .into_iter()
            .find_map(|shape| serde_json::from_value(shape.clone()).ok())
    }

    pub fn read(&self, window: &[Range<usize>]) -> Result<Data> {
        static CONFIGURED: OnceLock<()> = OnceLock::new();
        // Its settings count rayon's threads when first used, which would start the global pool.
        if CONFIGURED.get().is_none() {
            in_own_pool(|| {
                CONFIGURED.get_or_init(|| drop(zarrs::config::global_config()));
                Ok(())
            })?;
        }
        let mut data = Data::for_window(self.element.kind(), window)?;
        let mut codecs = self.metadata["codecs"].as_array().into_iter().flatten();
        if data.is_empty() {
            return Ok(data);
        } else if codecs.any(|codec| codecs::name(codec) == "sharding_indexed") {
            in_own_pool(|| self.read_into(window, &mut data))?;
        } else {
            catch_unwind(AssertUnwindSafe(|| self.read_into(window, &mut data)))
                .map_err(panicked)??;
        }
        Ok(data)
    }

    fn read_into(&self, window: &[Range<usize>], data: &mut Data) -> Result<()> {
        let array = self.chunks()?;
        let (grid, shards) = (array.subchunk_grid(), ArrayShardedReadableExtCache::new(&array));
        let ranges: Vec<_> =
            window.iter().map(|range| range.start as u64..range.end as u64).collect();
        let touched =
            grid.chunks_in_array_subset(&ArraySubset::new_with_ranges(&ranges)).map_err(failed)?;
        let indices: Vec<Vec<u64>> =
            match touched.ok_or_else(|| invalid!("its chunks do not cover it"))? {
                _ if window.is_empty() => vec![Vec::new()],
                touched => touched.indices().into_iter().map(|index| index.to_vec()).collect(),
            };
        for index in indices {
            let cells = grid.subset(&index).map_err(failed)?;
            let cells = cells.ok_or_else(|| invalid!("its chunks do not cover it"))?;
            let [corner, extents] = [cells.start(), cells.shape()]
                .map(|numbers| Vec::from_iter(numbers.iter().map(|&number| number as usize)));
            let length = Shape::count_cells(&extents)?;
            machine::check_fits_in_memory(2 * length as u128 * self.element.width() as u128)?;
            let chunk = self.decode(&array, &shards, &index, length).map_err(|cause| {
                let file = array.chunks_in_array_subset(&cells).ok().flatten();
                let key = file.map_or(String::new(), |file| {
                    array.chunk_key(file.start()).as_str().to_owned()
                });
                Error::Within {
                    place: format!("its chunk `{key}` is damaged"),
                    cause: Box::new(cause),
                }
            })?;
            let Some(shared) = overlap(&corner, &extents, window) else { continue };
            for_each_run(&corner, &extents, window, &shared, |run| {
                data.copy(run.to, &chunk, run.from..run.from + run.cells);
                Ok::<_, Error>(())
            })?;
        }
        Ok(())
    }

    /// A chunk that is absent is all the fill value.
    fn decode(
        &self,
        array: &Chunks,
        shards: &ArrayShardedReadableExtCache,
        index: &[u64],
        length: usize,
    ) -> Result<Data> {
        let options = CodecOptions::default();
        let chunk = if self.element == Element::String {
            Data::Text(array.retrieve_subchunk_opt(shards, index, &options).map_err(failed)?)
        } else {
            let bytes: ArrayBytes =
                array.retrieve_subchunk_opt(shards, index, &options).map_err(failed)?;
            self.element.decode(&bytes.into_fixed().map_err(failed)?)
        };
        ensure!(chunk.len() == length, "it has {} cells, and not {length}", chunk.len());
        Ok(chunk)
    }

    /// The array in the words of version 3, with the types and codecs that `zarrs` has.
    fn chunks(&self) -> Result<Chunks> {
        let own = &self.metadata;
        let mut metadata = if self.is_version_2() {
            let separator = own["dimension_separator"].as_str().unwrap_or(".");
            json!({
                "zarr_format": 3,
                "node_type": "array",
                "shape": own["shape"],
                "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": own["chunks"]}},
                "chunk_key_encoding": {"name": "v2", "configuration": {"separator": separator}},
                "codecs": codecs::of_version_2(own, self.extents.len())?,
            })
        } else {
            let mut metadata = own.clone();
            metadata["codecs"] = codecs::of_version_3(&own["codecs"])?.into();
            metadata
        };
        metadata["attributes"] = json!({});
        metadata["data_type"] = self.element.for_zarrs();
        metadata["fill_value"] = self.fill_value()?;
        let metadata = serde_json::from_str(&metadata.to_string())
            .map_err(|cause| invalid!("its metadata is not Zarr's: {cause}").because(cause))?;
        let store = Arc::new(FilesystemStore::new(&self.folder).map_err(failed)?);
        Chunks::new_with_metadata(store, "/", ArrayMetadata::V3(metadata)).map_err(failed)
    }

    /// Version 2 may have none, and zarr-python then reads zeros.
    fn fill_value(&self) -> Result<Value> {
        let fill = &self.metadata["fill_value"];
        Ok(match &self.element {
            Element::Bytes(width) => {
                machine::check_fits_in_memory(*width as u128 * size_of::<Value>() as u128)?;
                let mut bytes =
                    BASE64.decode(fill.as_str().unwrap_or_default()).unwrap_or_default();
                bytes.resize(*width, 0);
                bytes.into()
            }
            Element::Wide(_) | Element::String => fill.as_str().unwrap_or_default().into(),
            Element::Bool => (*fill == true || *fill == 1).into(),
            Element::Time(_) if *fill == "NaT" => i64::MIN.into(),
            _ if fill.is_null() => 0.into(),
            element if element.kind().is_float() => {
                json::to_number(fill).map_or(fill.clone(), json::from_number)
            }
            _ => fill.clone(),
        })
    }
}

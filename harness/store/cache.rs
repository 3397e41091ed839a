//! A lossy array's chunks for queries, of which the last few are kept decoded.

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use lru::LruCache;

use super::Array;
use super::array::ChunkFiles;
use crate::Result;
use crate::codec::Registry;
use crate::field::{Chunks, Dtype, Field, Grid, Values};
use crate::metadata::Metadata;

struct Cache {
    files: ChunkFiles,
    grid: Grid,
    registry: AssertUnwindSafe<Registry>,
    decoded: Mutex<LruCache<usize, Arc<Values>>>,
    /// The bits of a float that is not negative, which are in the same order.
    slack: AtomicU64,
}

impl Array {
    /// Its chunks, of which about `bytes` stay in memory, and its metadata.
    pub(crate) fn into_chunks(
        self,
        registry: &Registry,
        bytes: usize,
    ) -> (Arc<dyn Chunks>, Metadata) {
        let grid = self.chunks.chunking.grid();
        let room = bytes / (grid.numbered(0).cells() * self.dtype().size());
        // A difference across an edge reads two at once.
        let decoded = Mutex::new(LruCache::new(room.max(2).try_into().expect("it is not zero")));
        let cache = Cache {
            files: self.chunks,
            grid,
            registry: AssertUnwindSafe(registry.clone()),
            decoded,
            slack: 0.into(),
        };
        (Arc::new(cache), self.ledger.metadata)
    }
}

impl Chunks for Cache {
    fn grid(&self) -> &Grid {
        &self.grid
    }

    fn dtype(&self) -> Dtype {
        self.files.dtype
    }

    fn values(&self, number: usize) -> Result<Arc<Values>> {
        let decoded = || self.decoded.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(values) = decoded().get(&number) {
            return Ok(values.clone());
        }
        let (values, slack) = self.files.read(number, &self.registry, Field::into_values)?;
        let values = Arc::new(values);
        self.slack.fetch_max(slack.to_bits(), Ordering::SeqCst);
        decoded().put(number, values.clone());
        Ok(values)
    }

    fn slack(&self) -> f64 {
        f64::from_bits(self.slack.load(Ordering::SeqCst))
    }
}

impl fmt::Debug for Cache {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        self.files.folder.fmt(formatter)
    }
}

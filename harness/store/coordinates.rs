//! Checking the exact arrays that describe a lossy one.

use std::ops::Range;
use std::path::Path;

use super::exact::Chunks;
use super::hierarchy;
use super::roles::Roles;
use crate::Result;
use crate::field::{Dataset, windows};

/// Names a lost array of the store, or a missing or damaged chunk of the array's coordinates. The reader of
/// coordinates would pass over those, as it must in other programs' files.
pub(crate) fn check_coordinates(array: &Path) -> Result<()> {
    let Some(store) = array.ancestors().find(|folder| hierarchy::is_ours(folder)) else {
        return Ok(());
    };
    hierarchy::check_whole(store)?;
    let dataset = Dataset::open(&[store.to_owned()])?;
    let variables = dataset.variables();
    let own = variables.iter().position(|variable| store.join(&variable.path) == array);
    let is_needed = Roles::new(variables.iter()).with_needed(own.as_slice());
    for (variable, _) in
        variables.iter().zip(is_needed).filter(|(it, is_needed)| *is_needed && !it.is_lossy)
    {
        let folder = store.join(&variable.path);
        if Chunks::are_ours(&folder)? {
            let (chunks, read) = (Chunks::open(&folder)?, |part: &[Range<usize>]| {
                dataset.read(&variable.path, part)
            });
            for tile in windows::tiles(&variable.extents(), &chunks.chunk) {
                chunks.read(&tile, read)?;
            }
        }
    }
    Ok(())
}

//! What a file holds, as JSON whose keys are an interface.

use serde_json::{Value, json};

use crate::Result;
use crate::codec::Compressed;
use crate::field::{Coordinates, FileKind, Source};
use crate::metadata::{Metadata, Pair};
use crate::store::{self, Listed};

/// Describes a field, a compressed file, a store or a `.topiq` file, or lists the variables of a file that has several.
pub(crate) fn describe(source: &Source) -> Result<Value> {
    let kind = source.kind()?;
    if kind == FileKind::Metadata {
        let metadata = Metadata::load(&source.path)?;
        let valid: f64 = metadata.blocks().iter().map(|block| block.cells).sum();
        return Ok(json!({
            "kind": "metadata",
            "shape": metadata.shape(),
            "dtype": metadata.dtype(),
            "masked": metadata.shape().cells().saturating_sub(valid.round() as usize),
            "min": metadata.range().0,
            "max": metadata.range().1,
            "block": metadata.block(),
            "max_error": metadata.max_error(),
            "unevenness": metadata.unevenness(),
        }));
    }
    if kind == FileKind::Pair {
        let pair = Pair::load(&source.path)?;
        return Ok(
            json!({"kind": "pair", "cell_correlation": pair.correlation(1), "region_correlation": pair.correlation(usize::MAX)}),
        );
    }
    if kind == FileKind::Compressed {
        let compressed = Compressed::load(&source.path)?;
        let summary = json!({
            "kind": "compressed",
            "shape": compressed.shape(),
            "dtype": compressed.dtype(),
            "masked": compressed.masked(),
            "compressor": compressed.compressor(),
            "abs_bound": compressed.abs_bound(),
            "corrected": compressed.corrected(),
        });
        return Ok(with_axes(summary, compressed.coordinates()));
    }
    let mut missing = None;
    if store::is_ours(&source.path) {
        let arrays = store::list(&source.path)?;
        let Some(name) = source.variable.as_deref().map(|name| name.trim_start_matches('/')) else {
            let warnings = Vec::from_iter(arrays.iter().filter_map(Listed::warning));
            return Ok(json!({"kind": "store", "arrays": arrays, "warnings": warnings}));
        };
        let found = arrays.iter().find(|array| array.name == name);
        missing = found.and_then(Listed::warning);
        if let Some((array, loss)) = found.and_then(|array| Some((array, array.lossy.as_ref()?))) {
            let summary = json!({
                "kind": "compressed",
                "shape": array.shape,
                "dtype": store::Array::open(&source.path.join(name))?.dtype(),
                "compressor": loss.compressor,
                "abs_bound": loss.abs_bound,
                "corrected": loss.corrected,
                "max_error": loss.max_error,
                "ratio": array.ratio,
                "chunk": array.chunk,
                "warnings": missing.as_slice(),
            });
            return Ok(with_axes(
                summary,
                Source { slice: None, ..source.clone() }.coordinates()?.as_ref(),
            ));
        }
    }
    if source.variable.is_none()
        && let Some(variables) = source.variables()?.filter(|variables| variables.len() > 1)
    {
        return Ok(json!({"kind": "variables", "variables": variables}));
    }
    let loaded = source.load()?;
    let field = &loaded.field;
    let mut summary = json!({
        "kind": "field",
        "shape": field.shape(),
        "dtype": field.dtype(),
        "masked": field.masked(),
        "min": field.range().map(|range| range.0),
        "max": field.range().map(|range| range.1),
        "mean": field.mean(),
        "warnings": Vec::from_iter(missing.iter().chain(&loaded.warnings)),
    });
    if let Some(extents) = &loaded.unmerged_extents {
        summary["shape"] = json!(extents);
        summary["merged_shape"] = json!(field.shape());
    }
    Ok(with_axes(summary, loaded.coordinates.as_ref()))
}

fn with_axes(mut summary: Value, coordinates: Option<&Coordinates>) -> Value {
    if let Some(coordinates) = coordinates {
        let axes = coordinates.axes.iter().map(|axis| {
            let covers = (!axis.values.is_empty()).then(|| axis.describe(0..axis.length));
            json!({"name": axis.name, "length": axis.length, "units": axis.units, "calendar": axis.calendar, "covers": covers})
        });
        summary["units"] = json!(coordinates.units);
        summary["description"] = json!(coordinates.description);
        summary["axes"] = axes.collect();
    }
    summary
}

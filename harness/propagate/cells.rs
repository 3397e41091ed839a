//! Which cells a sum runs over, when the fields themselves are not at hand.

use crate::Result;
use crate::field::Mask;
use crate::metadata::Metadata;
use crate::qoi::{Binding, Expression, Origin, Tile, ViewId, Windows};

/// What is known of one field's mask.
#[derive(Clone, Copy)]
pub(crate) enum Validity<'a> {
    Exact(&'a Mask),
    /// No mask, or only each block's share of valid cells.
    ByBlock(&'a Metadata),
    Everywhere,
}

impl<'a> Validity<'a> {
    pub fn of(metadata: &'a Metadata) -> Validity<'a> {
        metadata.exact_mask().map_or(Validity::ByBlock(metadata), |mask| Validity::Exact(mask))
    }
}

pub(super) struct Cells<'a> {
    pub expression: &'a Expression,
    validity: Binding<Validity<'a>>,
    /// For each domain, the one mask that decides its cells, if there is such a one.
    pub sole_masks: Vec<Option<&'a Mask>>,
}

impl<'a> Cells<'a> {
    pub fn new(expression: &'a Expression, validity: Binding<Validity<'a>>) -> Cells<'a> {
        let mask = |&view: &ViewId| match expression.views[view].origin {
            Origin::Field(field) if let Validity::Exact(mask) = validity[field] => Some(mask),
            _ => None,
        };
        let sole_masks = expression.domains.iter().map(|domain| {
            let mut masks = domain.masked_views.iter().map(mask);
            let first = masks.next()??;
            (domain.windows.len() == 1 && masks.all(|other| other == Some(first))).then_some(first)
        });
        Cells { expression, sole_masks: sole_masks.collect(), validity }
    }

    #[inline(always)]
    pub fn count(&self, windows: &Windows, domain: usize) -> Result<f64> {
        if self.expression.domains[domain].masked_views.is_empty() {
            return Ok(windows.first_of(domain).cells() as i64 as f64);
        }
        if let Some((mask, cuboid)) =
            self.sole_masks[domain].zip(windows.first_of(domain).as_cuboid())
        {
            return Ok(mask.valid_in(cuboid) as f64);
        }
        self.count_masked(windows, domain)
    }

    fn count_masked(&self, windows: &Windows, domain: usize) -> Result<f64> {
        windows.tiles(domain, &[]).iter().map(|tile| self.count_in(windows, domain, tile)).sum()
    }

    pub fn count_in(&self, windows: &Windows, domain: usize, tile: &Tile) -> Result<f64> {
        let masked_views = &self.expression.domains[domain].masked_views;
        let mut estimated_share: f64 = 1.0;
        for &view in masked_views {
            let cuboid = windows.cuboid(tile, domain, view);
            match self.validity_of(view) {
                Some(Validity::Exact(mask))
                    if masked_views.len() == 1 || self.sole_masks[domain].is_some() =>
                {
                    return Ok(mask.valid_in(cuboid) as f64);
                }
                // Fields of one dataset usually share a mask, so the shares are not multiplied.
                Some(Validity::ByBlock(metadata)) => {
                    estimated_share =
                        estimated_share.min(metadata.valid_in(cuboid) / tile.cells() as f64)
                }
                _ => {}
            }
        }
        let flags = self.flags(windows, domain, tile)?;
        let known = flags
            .map_or(tile.cells(), |flags| flags.into_iter().filter(|&is_valid| is_valid).count());
        Ok((known as f64).min(estimated_share * tile.cells() as f64))
    }

    /// A view of weights in the tile's valid cells.
    pub fn weights(
        &self,
        windows: &Windows,
        domain: usize,
        tile: &Tile,
        view: ViewId,
    ) -> Result<Vec<f64>> {
        let mut weights = all_weights(windows, domain, tile, view)?;
        if let Some(flags) = self.flags(windows, domain, tile)? {
            let mut flags = flags.into_iter();
            weights.retain(|_| flags.next() == Some(true));
        }
        Ok(weights)
    }

    fn validity_of(&self, view: ViewId) -> Option<Validity<'_>> {
        match self.expression.views[view].origin {
            Origin::Field(field) => Some(self.validity[field]),
            Origin::Weights(_) => None,
        }
    }

    /// Whether each cell is valid under the masks that are known exactly, if there are any.
    fn flags(&self, windows: &Windows, domain: usize, tile: &Tile) -> Result<Option<Vec<bool>>> {
        let mut flags: Option<Vec<bool>> = None;
        for &view in &self.expression.domains[domain].masked_views {
            let offsets = windows.cuboid(tile, domain, view).offsets(self.expression.shape());
            let valid: Vec<bool> = match self.validity_of(view) {
                Some(Validity::Exact(mask)) => {
                    offsets.map(|offset| !mask.is_masked(offset)).collect()
                }
                Some(_) => continue,
                None => all_weights(windows, domain, tile, view)?
                    .into_iter()
                    .map(f64::is_finite)
                    .collect(),
            };
            let earlier = flags.get_or_insert_with(|| vec![true; valid.len()]);
            earlier.iter_mut().zip(valid).for_each(|(flag, is_valid)| *flag &= is_valid);
        }
        Ok(flags)
    }
}

fn all_weights(windows: &Windows, domain: usize, tile: &Tile, view: ViewId) -> Result<Vec<f64>> {
    let mut weights = vec![0.0; tile.cells()];
    windows.weights(tile, domain, view)?.fill(&mut weights);
    Ok(weights)
}

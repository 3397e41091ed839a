//! The paper's model allocates nothing. It has a binary of its own, because it replaces the allocator.

#![expect(unsafe_code, reason = "an allocator is an unsafe trait")]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use topiq::field::{Region, Synthetic};
use topiq::metadata::Metadata;
use topiq::propagate::Paper;
use topiq::qoi::{Expression, Scope};

struct Counting;

thread_local!(static ALLOCATIONS: Cell<usize> = const { Cell::new(0) });

// SAFETY: every call is passed on to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller's promises hold for this call too.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[test]
fn a_paper_prediction_allocates_nothing() -> topiq::Result<()> {
    let shape = "90x120".parse()?;
    let metadata = Metadata::profile(
        &Synthetic::CloudFraction.generate(shape, 1)?,
        &Synthetic::CloudFraction.generate(shape, 2)?,
    )?;
    let scope = Scope::default().profiled("x", &metadata).profiled("y", &metadata);
    let [first, second] =
        [Region::new(shape, &[0..20, 0..20])?, Region::new(shape, &[33..53, 71..91])?];
    for text in [
        "mean(x^2)",
        "sum(x * y)",
        "m = sigmoid(5 * (x - 0.5)); sum(m * y) / (sum(m) + 1e-6 * count())",
        "mlp(x)",
    ] {
        let (start, expression) = (ALLOCATIONS.get(), Expression::compile(text, &scope)?);
        let mut paper = Paper::new(&expression, &[&metadata, &metadata])?;
        paper.predict(&first)?;
        let prepared = ALLOCATIONS.get();
        paper.predict(&second)?;
        assert!(prepared > start && ALLOCATIONS.get() == prepared, "{text}");
    }
    Ok(())
}

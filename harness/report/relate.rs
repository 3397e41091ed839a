//! Grouping and joining typed rows. Polars works on their keys, and the rows follow by number.

use std::fmt::Debug;

use polars::prelude::{
    Column, DataFrame, DataFrameJoinOps, GroupsIndicator, IdxSize, JoinArgs, JoinType,
    MaintainOrderJoin,
};

const WELL_FORMED: &str = "the frame was made here, with these columns";

/// A key may be a tuple of names and numbers, and its debug form tells any two apart.
fn keyed<K: Debug>(keys: impl Iterator<Item = K>, numbers_as: &str) -> DataFrame {
    let keys: Vec<String> = keys.map(|key| format!("{key:?}")).collect();
    let (height, numbers) = (keys.len(), Vec::from_iter(0..keys.len() as IdxSize));
    let columns = vec![Column::new("key".into(), keys), Column::new(numbers_as.into(), numbers)];
    DataFrame::new(height, columns).expect(WELL_FORMED)
}

/// Rows with equal keys together, in order of first appearance.
pub(super) fn grouped<T, K: Debug>(
    rows: impl IntoIterator<Item = T>,
    key: impl Fn(&T) -> K,
) -> Vec<(K, Vec<T>)> {
    let mut rows: Vec<Option<T>> = rows.into_iter().map(Some).collect();
    let frame = keyed(rows.iter().flatten().map(&key), "row");
    let groups = frame.group_by_stable(["key"]).expect(WELL_FORMED);
    let gather = |group: GroupsIndicator| {
        let mut numbers = match group {
            GroupsIndicator::Idx((_, numbers)) => numbers.to_vec(),
            GroupsIndicator::Slice([first, length]) => (first..first + length).collect(),
        };
        numbers.sort_unstable();
        let members: Vec<T> = numbers.iter().filter_map(|&row| rows[row as usize].take()).collect();
        Some((key(members.first()?), members))
    };
    groups.get_groups().iter().filter_map(gather).collect()
}

/// A left join: each row of `left` in order, with each row of `right` that has its key, or with none.
pub(super) fn joined<'a, L, R, K: Debug>(
    (left, left_key): (&'a [L], impl Fn(&'a L) -> K),
    (right, right_key): (&'a [R], impl Fn(&'a R) -> K),
) -> Vec<(&'a L, Option<&'a R>)> {
    let how = JoinArgs { maintain_order: MaintainOrderJoin::Left, ..JoinArgs::new(JoinType::Left) };
    let pairs = keyed(left.iter().map(left_key), "left")
        .join(&keyed(right.iter().map(right_key), "right"), ["key"], ["key"], how, None)
        .expect(WELL_FORMED);
    let [lefts, rights] =
        ["left", "right"].map(|side| pairs.column(side).and_then(Column::idx).expect(WELL_FORMED));
    let pair = |(l, r): (Option<IdxSize>, Option<IdxSize>)| {
        Some((&left[l? as usize], r.map(|r| &right[r as usize])))
    };
    lefts.iter().zip(rights.iter()).filter_map(pair).collect()
}

//! Each kind of index is its own type, and a vector of one item for each takes no other.

use typed_index_collections::TiVec;

macro_rules! index_types {
    ($($(#[$doc:meta])* $name:ident;)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub(crate) struct $name(usize);

        impl From<usize> for $name {
            #[inline(always)]
            fn from(index: usize) -> $name {
                $name(index)
            }
        }

        impl From<$name> for usize {
            #[inline(always)]
            fn from(index: $name) -> usize {
                index.0
            }
        }
    )*};
}
pub(crate) use index_types;

index_types! {
    /// An operation of an expression's graph.
    Node;
    /// A value of one pass: a view, a scalar, or the result of an instruction.
    Register;
    /// An array seen through a window.
    ViewId;
    /// A field that an expression reads, in the order of their first mention.
    FieldId;
    /// A field of a scope, in the order in which they were added.
    Place;
}

pub(crate) type ByNode<T> = TiVec<Node, T>;
pub(crate) type ByRegister<T> = TiVec<Register, T>;
pub(crate) type ByView<T> = TiVec<ViewId, T>;

impl FieldId {
    /// Every expression reads a field.
    pub const FIRST: FieldId = FieldId(0);
}

//! The global heap, which holds values whose lengths vary.

/// The size of a reference to one: its length, its collection's address, and its number there.
pub(super) const REFERENCE: usize = 16;
/// The size of the header of a collection, and of an object in one.
const HEADER: usize = 16;
const SMALLEST_COLLECTION: usize = 4096;
/// A reader loads a collection whole. This also keeps its objects under the limit of 65535.
const FULL_COLLECTION: usize = 1 << 19;

/// Collections that lie end to end.
pub(super) struct Heap {
    address: u64,
    closed: Vec<u8>,
    open: Vec<u8>,
    objects: u16,
}

impl Heap {
    pub fn at(address: u64) -> Heap {
        Heap { address, closed: Vec::new(), open: Vec::new(), objects: 0 }
    }

    /// Stores `count` elements, and gives the reference to them.
    pub fn add(&mut self, count: usize, bytes: &[u8]) -> Vec<u8> {
        if self.open.len() >= FULL_COLLECTION {
            self.close();
        }
        self.objects += 1;
        self.open.extend(u64::from(self.objects).to_le_bytes());
        self.open.extend((bytes.len() as u64).to_le_bytes());
        self.open.extend(bytes);
        self.open.resize(self.open.len().next_multiple_of(8), 0);
        let collection = self.address + self.closed.len() as u64;
        let [count, number] = [count as u32, self.objects.into()].map(u32::to_le_bytes);
        [&count[..], &collection.to_le_bytes(), &number].concat()
    }

    pub fn add_texts(&mut self, texts: &[String]) -> Vec<u8> {
        texts.iter().flat_map(|text| self.add(text.len(), text.as_bytes())).collect()
    }

    /// Object 0 is the free space at a collection's end.
    fn close(&mut self) {
        let (start, used) = (self.closed.len(), HEADER + self.open.len());
        let size = (used + HEADER).max(SMALLEST_COLLECTION);
        self.closed.extend(b"GCOL\x01\0\0\0");
        self.closed.extend((size as u64).to_le_bytes());
        self.closed.append(&mut self.open);
        self.closed.extend([0, (size - used) as u64].into_iter().flat_map(u64::to_le_bytes));
        self.closed.resize(start + size, 0);
        self.objects = 0;
    }

    pub fn finish(mut self) -> Vec<u8> {
        if self.objects > 0 {
            self.close();
        }
        self.closed
    }
}

/// The references that stand for these strings in an array, and the heap to write at `address`.
pub(in crate::field::sink) fn strings(texts: &[String], address: u64) -> (Vec<u8>, Vec<u8>) {
    let mut heap = Heap::at(address);
    (heap.add_texts(texts), heap.finish())
}

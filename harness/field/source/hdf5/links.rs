//! A group's members, and following links to them.

use std::sync::Arc;

use hdf5_reader::btree_v1::collect_btree_v1_leaves_storage;
use hdf5_reader::io::Cursor;
use hdf5_reader::messages::link::{self, LinkMessage, LinkTarget};
use hdf5_reader::messages::{MSG_LINK, MSG_LINK_INFO, MSG_SYMBOL_TABLE, link_info};
use hdf5_reader::symbol_table::SymbolTableNode;

use super::Parsed;
use super::file::{INCONSISTENT, text_at};
use super::object::Object;

/// HDF5 itself follows 16 links on the way to an object.
const MOST_HOPS: usize = 64;

impl Object {
    pub fn is_group(&self) -> bool {
        self.has(MSG_SYMBOL_TABLE) || self.has(MSG_LINK_INFO)
    }

    /// In the order of their making if that is known, and else by name.
    pub fn links(&self) -> Parsed<Arc<[LinkMessage]>> {
        if let Some(known) = self.file.links.lock().map_err(|_| INCONSISTENT)?.get(&self.address) {
            return Ok(known.clone());
        }
        let mut links = match self.first(MSG_SYMBOL_TABLE)? {
            Some(table) => self.symbols(&table)?,
            None => self.link_messages()?,
        };
        links.sort_by(|a, b| (a.creation_order, &a.name).cmp(&(b.creation_order, &b.name)));
        let links: Arc<[LinkMessage]> = links.into();
        self.file.links.lock().map_err(|_| INCONSISTENT)?.insert(self.address, links.clone());
        Ok(links)
    }

    pub fn follow(&self, target: &LinkTarget) -> Parsed<Object> {
        self.hop(target, &mut 0)
    }

    pub fn find(&self, path: &str) -> Parsed<Object> {
        self.descend(path, &mut 0)
    }

    fn hop(&self, target: &LinkTarget, hops: &mut usize) -> Parsed<Object> {
        *hops += usize::from(!matches!(target, LinkTarget::Hard { .. }));
        match target {
            _ if *hops > MOST_HOPS => Err("its links run in a loop".into()),
            LinkTarget::Hard { address } => Object::at(&self.file, *address),
            LinkTarget::Soft { path } => self.descend(path, hops),
            LinkTarget::External { filename, path } => {
                self.file.neighbour(filename)?.root()?.descend(path, hops)
            }
        }
    }

    fn descend(&self, path: &str, hops: &mut usize) -> Parsed<Object> {
        let start = if path.starts_with('/') { self.file.root()? } else { self.clone() };
        path.split('/').filter(|name| !["", "."].contains(name)).try_fold(start, |group, name| {
            let links = group.links()?;
            let link = links.iter().find(|link| link.name == name);
            group.hop(
                &link.ok_or_else(|| format!("it leads to `{path}`, which does not exist"))?.target,
                hops,
            )
        })
    }

    fn link_messages(&self) -> Parsed<Vec<LinkMessage>> {
        let (offsets, lengths) = (self.file.offset_size, self.file.length_size);
        let mut messages = self.all(MSG_LINK).collect::<Parsed<Vec<_>>>()?;
        if let Some(info) = self.first(MSG_LINK_INFO)? {
            let info = link_info::parse(&mut Cursor::new(&info), offsets, lengths, info.len())?;
            let (heap, index) = (info.fractal_heap_address, info.btree_name_index_address);
            messages.extend(self.file.dense_messages(heap, index)?);
        }
        // A link of a kind that an application defined leads nowhere without that application.
        let parse = |bytes: &Vec<u8>| {
            link::parse(&mut Cursor::new(bytes), offsets, lengths, bytes.len()).ok()
        };
        Ok(messages.iter().filter_map(parse).collect())
    }

    /// The members of a group as HDF5 1.6 stores them, which is still the default.
    fn symbols(&self, table: &[u8]) -> Parsed<Vec<LinkMessage>> {
        const SOFT_LINK: u32 = 2;
        let (file, mut cursor) = (&self.file, Cursor::new(table));
        let (offsets, lengths) = (file.offset_size, file.length_size);
        let tree = cursor.read_offset(offsets)?;
        let names = file.local_heap(cursor.read_offset(offsets)?)?;
        let mut links = Vec::new();
        for (_, address) in collect_btree_v1_leaves_storage(
            file.storage(),
            tree,
            offsets,
            lengths,
            None,
            &[],
            None,
        )? {
            let count = Cursor::new(&file.bytes(address, 8)?[6..]).read_u16_le()?;
            let node =
                file.bytes(address, 8 + usize::from(count) * (2 * usize::from(offsets) + 24))?;
            for entry in SymbolTableNode::parse(&mut Cursor::new(&node), offsets, lengths)?.entries
            {
                let target = if entry.cache_type == SOFT_LINK {
                    let offset = Cursor::new(&entry.scratch).read_u32_le()?;
                    LinkTarget::Soft { path: text_at(&names, offset.into())? }
                } else {
                    LinkTarget::Hard { address: entry.object_header_address }
                };
                let name = text_at(&names, entry.link_name_offset)?;
                links.push(LinkMessage { name, target, creation_order: None });
            }
        }
        Ok(links)
    }
}

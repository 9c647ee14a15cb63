//! The design, compiled for many passes of η = offset + Aθ and of its transpose.
//!
//! Columns and terms that together take few distinct values form a group. A group is evaluated once
//! for each distinct row, and the rows then look its value up. `theta` followed by every group's
//! values is called the table.

use std::ops::Range;

use super::passes::{DENSE_COST, LOOKUP_COST, Pass, SPARSE_COST};
use super::{Codes, Design};
use crate::array::Array;

/// Not a power of two, or the streams of a chunk would compete for the same cache sets.
const CHUNK_ROWS: usize = 960;
/// A fixed column with more distinct values than this stays dense.
const COLUMN_VALUES: usize = 4096;

pub struct Predictor {
    /// The length of `theta`.
    size: usize,
    offset: Option<Array<f64>>,
    groups: Vec<Stage>,
    rows: Stage,
}

/// Passes over one set of rows: the data's, or a group's distinct ones.
struct Stage {
    length: usize,
    chunks: Vec<Range<usize>>,
    passes: Vec<Pass>,
}

impl Stage {
    fn new(length: usize, stride: usize) -> Self {
        let step = CHUNK_ROWS.next_multiple_of(stride);
        let chunks = (0..length).step_by(step).map(|start| start..length.min(start + step));
        Self { length, chunks: chunks.collect(), passes: Vec::new() }
    }

    /// Adds a pass for an item, on all of the design's rows or on some.
    fn add(&mut self, item: Item, design: &Design, rows: Option<&[u32]>) {
        self.passes.push(match item {
            Item::Column(at) => {
                let column = &design.fixed[at];
                let column = rows.map_or_else(|| column.clone(), |rows| column.take(rows));
                Pass::dense(design.effects() + at, &column)
            }
            Item::Term(at) => match rows {
                Some(rows) => Pass::of_term(&design.terms[at].take(rows), &self.chunks),
                None => Pass::of_term(&design.terms[at], &self.chunks),
            },
        });
    }
}

#[derive(Clone, Copy)]
enum Item {
    Column(usize),
    Term(usize),
}

struct Group {
    items: Vec<Item>,
    sets: Codes,
    /// Of evaluating the items for one row.
    cost: f64,
}

/// Groups greedily, largest first, wherever that lowers the cost. Returns the rest too.
fn grouped(design: &Design) -> (Vec<Group>, Vec<Item>) {
    let (rows, limit) = (design.rows, design.rows / 3);
    let columns = design.fixed.iter().enumerate().map(|(at, column)| {
        (Item::Column(at), DENSE_COST, Codes::of_column(column, rows, limit.min(COLUMN_VALUES)))
    });
    let terms = design.terms.iter().enumerate().map(|(at, term)| {
        let elements = (term.members().len() * term.width) as f64 / rows as f64;
        let cost = if term.is_weighted() { SPARSE_COST } else { LOOKUP_COST } * elements;
        (Item::Term(at), cost, Codes::of_term(term, rows, limit))
    });
    let (mut singles, mut loose) = (Vec::new(), Vec::new());
    for (item, cost, sets) in columns.chain(terms) {
        match sets {
            Some(sets) => singles.push(Group { items: vec![item], sets, cost }),
            None => loose.push(item),
        }
    }
    singles.sort_by_key(|single| std::cmp::Reverse(single.sets.count()));
    let mut groups: Vec<Group> = Vec::new();
    for single in singles {
        let join = |(at, group): (usize, &Group)| {
            let sets = group.sets.crossed(&single.sets, limit)?;
            let before = group.sets.count() as f64 * group.cost;
            let extra = sets.count() as f64 * (group.cost + single.cost) - before;
            (extra < rows as f64 * single.cost.min(LOOKUP_COST)).then_some((extra, at, sets))
        };
        // Only the latest groups are tried, so that hundreds of columns stay cheap to plan.
        let joins = groups.iter().enumerate().rev().take(4).filter_map(join);
        match joins.min_by(|a, b| a.0.total_cmp(&b.0)) {
            Some((_, at, sets)) => {
                groups[at].items.extend(single.items);
                groups[at].cost += single.cost;
                groups[at].sets = sets;
            }
            None => groups.push(single),
        }
    }
    let pays = |group: &Group| {
        group.sets.count() as f64 * group.cost + rows as f64 * LOOKUP_COST
            < rows as f64 * group.cost
    };
    let (groups, dissolved): (Vec<_>, Vec<_>) = groups.into_iter().partition(pays);
    loose.extend(dissolved.into_iter().flat_map(|group| group.items));
    (groups, loose)
}

impl Predictor {
    /// Chunks start at multiples of `stride`.
    pub fn new(design: &Design, stride: usize) -> Self {
        let (groups, loose) = grouped(design);
        let mut rows = Stage::new(design.rows, stride);
        loose.into_iter().for_each(|item| rows.add(item, design, None));
        let mut first = design.size();
        let compile = |Group { items, sets, .. }| {
            let mut stage = Stage::new(sets.count(), 1);
            items.into_iter().for_each(|item| stage.add(item, design, Some(&sets.firsts)));
            let indices = sets.of_row.iter().map(|set| set + first as u32).collect();
            rows.passes.push(Pass::lookup(indices, &rows.chunks));
            first += stage.length;
            stage
        };
        let groups = groups.into_iter().map(compile).collect();
        Self { size: design.size(), offset: design.offset.clone(), groups, rows }
    }

    pub fn table_size(&self) -> usize {
        self.size + self.groups.iter().map(|group| group.length).sum::<usize>()
    }

    /// The rows of each chunk.
    pub fn chunks(&self) -> &[Range<usize>] {
        &self.rows.chunks
    }

    /// Roughly the nanoseconds of a forward and a backward pass.
    pub fn cost(&self) -> f64 {
        let stages = self.groups.iter().chain([&self.rows]);
        stages.flat_map(|stage| stage.passes.iter().map(|pass| pass.cost(stage.length))).sum()
    }

    /// Completes a table that starts with `theta`.
    pub fn fill_table(&self, table: &mut [f64]) {
        let (theta, mut rest) = table.split_at_mut(self.size);
        rest.fill(0.0);
        for group in &self.groups {
            let values = rest.split_off_mut(..group.length).expect("the table holds every group");
            for (chunk, rows) in group.chunks.iter().enumerate() {
                for pass in &group.passes {
                    pass.forward(chunk, rows.clone(), theta, &mut values[rows.clone()]);
                }
            }
        }
    }

    /// Writes one chunk's η.
    pub fn forward(&self, chunk: usize, table: &[f64], eta: &mut [f64]) {
        let rows = &self.rows.chunks[chunk];
        match &self.offset {
            Some(offset) => eta.copy_from_slice(&offset[rows.clone()]),
            None => eta.fill(0.0),
        }
        self.rows.passes.iter().for_each(|pass| pass.forward(chunk, rows.clone(), table, eta));
    }

    /// Adds one chunk's score to a table of derivatives.
    pub fn backward(&self, chunk: usize, score: &[f64], table: &mut [f64]) {
        let rows = &self.rows.chunks[chunk];
        self.rows.passes.iter().for_each(|pass| pass.backward(chunk, rows.clone(), score, table));
    }

    /// Passes the groups' derivatives on, so that the table starts with A'·score.
    pub fn fold_table(&self, table: &mut [f64]) {
        let (theta, rest) = table.split_at_mut(self.size);
        let mut rest = &*rest;
        for group in &self.groups {
            let score = rest.split_off(..group.length).expect("the table holds every group");
            for (chunk, rows) in group.chunks.iter().enumerate() {
                for pass in &group.passes {
                    pass.backward(chunk, rows.clone(), &score[rows.clone()], theta);
                }
            }
        }
    }
}

//! Slow, plain H.261, as strings of '0' and '1'.

mod generator;
mod header;
mod parser;

use std::collections::HashMap;
use std::sync::LazyLock;

pub use generator::*;
pub use header::*;
pub use parser::*;

pub const START: &str = "0000000000000001";
pub const STUFFING: &str = "00000001111";

type Table = Vec<(&'static str, &'static str)>;

static TABLES: LazyLock<HashMap<&str, Table>> = LazyLock::new(|| {
    let mut tables = HashMap::<_, Table>::new();
    for line in include_str!("../../../data/h261-codes.tsv").lines().skip(1) {
        let fields: Vec<&str> = line.split('\t').collect();
        tables
            .entry(fields[0])
            .or_default()
            .push((fields[1], fields[2]));
    }
    tables
});

fn code(table: &str, meaning: impl ToString) -> &'static str {
    let meaning = meaning.to_string();
    TABLES[table]
        .iter()
        .find(|entry| entry.1 == meaning)
        .unwrap()
        .0
}

pub fn to_bits(bytes: &[u8]) -> String {
    bytes
        .iter()
        .flat_map(|byte| {
            (0..8)
                .rev()
                .map(move |bit| char::from(b'0' + (byte >> bit & 1)))
        })
        .collect()
}

pub fn to_bytes(bits: &str) -> Vec<u8> {
    let byte =
        |bits: &[u8]| bits.iter().fold(0, |byte, bit| byte << 1 | (bit - b'0')) << (8 - bits.len());
    bits.as_bytes().chunks(8).map(byte).collect()
}

/// The pictures with no padding between them.
pub fn stream(pictures: &[Picture]) -> Vec<u8> {
    let bits = pictures.iter().map(|picture| picture.bits.as_str());
    to_bytes(&bits.collect::<String>())
}

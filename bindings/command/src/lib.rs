//! No code: only a dependency on `calsm` with its `cli` feature.
//!
//! Cargo builds this crate beside the root one and joins their features. So
//! `cargo build --no-default-features` leaves out the GPU back ends and still gives the command,
//! while a crate that depends on `calsm` can leave out the command too.

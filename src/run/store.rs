//! Named arrays in a safetensors file, with a format version and a checksum.

use super::FORMAT_VERSION;
use super::atomic::write_atomically;
use crate::error::{Error, Result};
use crate::linalg::Matrix;
use safetensors::tensor::TensorView;
use safetensors::{Dtype, SafeTensors};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::json;
use std::borrow::Cow;
use std::collections::BTreeMap;
use std::io::Write;
use std::path::Path;

/// The types of item that a file holds.
pub trait Item: bytemuck::Pod {
    const DTYPE: Dtype;
}

impl Item for f32 {
    const DTYPE: Dtype = Dtype::F32;
}

impl Item for f64 {
    const DTYPE: Dtype = Dtype::F64;
}

impl Item for u32 {
    const DTYPE: Dtype = Dtype::U32;
}

impl Item for u8 {
    const DTYPE: Dtype = Dtype::U8;
}

/// CRC-32 of every array's name, shape and bytes, in order of name.
fn checksum<'a>(arrays: impl Iterator<Item = (&'a str, &'a [usize], &'a [u8])>) -> [u8; 4] {
    let mut hasher = crc32fast::Hasher::new();
    for (name, shape, bytes) in arrays {
        hasher.update(name.as_bytes());
        shape.iter().for_each(|&size| hasher.update(&(size as u64).to_le_bytes()));
        hasher.update(bytes);
    }
    hasher.finalize().to_le_bytes()
}

type Array<'a> = (Dtype, Vec<usize>, Cow<'a, [u8]>);

#[derive(Default)]
pub struct Writer<'a> {
    arrays: BTreeMap<String, Array<'a>>,
}

impl<'a> Writer<'a> {
    pub fn vector<T: Item>(&mut self, name: &str, items: &'a [T]) {
        self.arrays.insert(
            name.to_owned(),
            (T::DTYPE, vec![items.len()], bytemuck::cast_slice(items).into()),
        );
    }

    /// The same, of items that are kept nowhere else.
    pub fn owned<T: Item>(&mut self, name: &str, items: impl Iterator<Item = T>) {
        let mut bytes = Vec::new();
        items.for_each(|item| bytes.extend_from_slice(bytemuck::bytes_of(&item)));
        self.arrays
            .insert(name.to_owned(), (T::DTYPE, vec![bytes.len() / size_of::<T>()], bytes.into()));
    }

    pub fn matrix(&mut self, name: &str, matrix: &'a Matrix) {
        self.arrays.insert(
            name.to_owned(),
            (
                Dtype::F32,
                vec![matrix.rows(), matrix.cols()],
                bytemuck::cast_slice(matrix.values()).into(),
            ),
        );
    }

    /// Anything else goes in as the bytes of its JSON.
    pub fn json(&mut self, name: &str, value: &impl Serialize) {
        let bytes = serde_json::to_vec(value).expect("plain data has a JSON form");
        self.arrays.insert(name.to_owned(), (Dtype::U8, vec![bytes.len()], bytes.into()));
    }

    pub fn save(self, path: &Path) -> Result<()> {
        write_atomically(path, |out| self.write(out, FORMAT_VERSION))
    }

    pub fn into_bytes(self) -> Vec<u8> {
        self.into_bytes_of_version(FORMAT_VERSION)
    }

    /// The same, marked with this version.
    pub fn into_bytes_of_version(self, version: u32) -> Vec<u8> {
        let mut bytes =
            Vec::with_capacity(self.arrays.values().map(|array| array.2.len() + 128).sum());
        self.write(&mut bytes, version).expect("memory takes any bytes");
        bytes
    }

    /// The crate's own writer would first copy every array, which at a checkpoint sets the peak of memory.
    fn write(mut self, out: &mut dyn Write, version: u32) -> std::io::Result<()> {
        let sum = checksum(
            self.arrays
                .iter()
                .map(|(name, (_, shape, bytes))| (name.as_str(), &shape[..], &bytes[..])),
        );
        self.arrays.insert("checksum".into(), (Dtype::U8, vec![4], sum.to_vec().into()));
        let mut arrays: Vec<_> = self.arrays.iter().collect();
        // The widest items go first, so that each array is aligned.
        arrays.sort_by_key(|(_, array)| std::cmp::Reverse(array.0.bitsize()));
        let mut header = json!({ "__metadata__": { "format_version": version.to_string() } });
        let mut end = 0;
        for (name, (dtype, shape, bytes)) in &arrays {
            header[name.as_str()] =
                json!({ "dtype": dtype, "shape": shape, "data_offsets": [end, end + bytes.len()] });
            end += bytes.len();
        }
        let mut header = header.to_string().into_bytes();
        header.resize(header.len().next_multiple_of(size_of::<u64>()), b' ');
        out.write_all(&(header.len() as u64).to_le_bytes())?;
        out.write_all(&header)?;
        arrays.iter().try_for_each(|(_, array)| out.write_all(&array.2))
    }
}

pub struct Reader<'a> {
    path: &'a Path,
    remedy: &'a str,
    arrays: SafeTensors<'a>,
    pub version: u64,
}

impl<'a> Reader<'a> {
    /// `remedy` is what to do if the file is damaged.
    pub fn new(path: &'a Path, bytes: &'a [u8], remedy: &'a str) -> Result<Self> {
        let damaged = |cause: &dyn std::fmt::Display| {
            Error::in_file(path, format!("this file is damaged ({cause}); {remedy}"))
        };
        let (_, header) = SafeTensors::read_metadata(bytes).map_err(|error| damaged(&error))?;
        let version = header
            .metadata()
            .as_ref()
            .and_then(|metadata| metadata.get("format_version")?.parse::<u64>().ok())
            .filter(|&version| version > 0);
        let version = version.ok_or_else(|| damaged(&"it has no format_version"))?;
        check_version(path, version)?;
        let arrays = SafeTensors::deserialize(bytes).map_err(|error| damaged(&error))?;
        let mut views: BTreeMap<_, _> = arrays.iter().collect();
        let stored = views.remove("checksum");
        if stored.is_none_or(|stored| {
            stored.data()
                != checksum(views.iter().map(|(name, view)| (*name, view.shape(), view.data())))
        }) {
            return Err(damaged(&"its checksum does not match"));
        }
        Ok(Self { path, remedy, arrays, version })
    }

    pub fn damaged(&self, name: &str) -> Error {
        Error::in_file(
            self.path,
            format!("this file is damaged (`{name}` is missing or malformed); {}", self.remedy),
        )
    }

    pub fn has(&self, name: &str) -> bool {
        self.arrays.tensor(name).is_ok()
    }

    fn view(&self, name: &str, dtype: Dtype) -> Result<TensorView<'a>> {
        self.arrays
            .tensor(name)
            .ok()
            .filter(|view| view.dtype() == dtype)
            .ok_or_else(|| self.damaged(name))
    }

    pub fn vector<T: Item>(&self, name: &str) -> Result<Vec<T>> {
        let bytes = self.view(name, T::DTYPE)?.data();
        let mut items = crate::linalg::pages::zeros(bytes.len() / size_of::<T>());
        bytemuck::cast_slice_mut(&mut items).copy_from_slice(bytes);
        Ok(items)
    }

    pub fn matrix(&self, name: &str) -> Result<Matrix> {
        match *self.view(name, Dtype::F32)?.shape() {
            [rows, cols] => Ok(Matrix::from_values(rows, cols, self.vector(name)?)),
            _ => Err(self.damaged(name)),
        }
    }

    /// A value that files have had since `version`, or its default in an earlier one.
    pub fn json_since<T: DeserializeOwned + Default>(&self, version: u64, name: &str) -> Result<T> {
        if self.version < version { Ok(T::default()) } else { self.json(name) }
    }

    pub fn json<T: DeserializeOwned>(&self, name: &str) -> Result<T> {
        serde_json::from_slice(self.view(name, Dtype::U8)?.data()).map_err(|_| self.damaged(name))
    }
}

pub fn check_version(path: &Path, version: u64) -> Result<()> {
    if version <= FORMAT_VERSION.into() {
        return Ok(());
    }
    Err(Error::in_file(
        path,
        format!(
            "this has format_version {version}, from a newer release; this one reads up to {FORMAT_VERSION}, so upgrade calsm"
        ),
    ))
}

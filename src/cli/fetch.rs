//! Downloading the public networks, with their hashes checked.

use super::console::Console;
use crate::{Error, Observer, Result, write_atomically};
use std::io::Read;
use std::path::PathBuf;
use std::sync::mpsc;
use std::time::Duration;

const ADDRESS: &str = "https://raw.githubusercontent.com/shchur/gnn-benchmark/1e72912a0810cdf27ae54fd589a3b43358a2b161/data/npz";
const PREPARED_BY: &str = "Shchur, Mumme, Bojchevski and Günnemann (2018), \"Pitfalls of graph neural network evaluation\"";
const TRIES: u32 = 3;
const MOST_BYTES: usize = 256 << 20;

#[derive(Clone, Copy)]
pub struct Dataset {
    pub name: &'static str,
    file: &'static str,
    /// As `git hash-object` gives it.
    hash: &'static str,
    citation: &'static str,
}

pub const DATASETS: [Dataset; 4] = [
    Dataset {
        name: "cora",
        file: "cora.npz",
        hash: "b08fd856430b2b7787aa646a33ad51132b4f6f80",
        citation: "McCallum, Nigam, Rennie and Seymore (2000), \"Automating the construction of internet portals with machine learning\"; Sen et al. (2008), \"Collective classification in network data\"",
    },
    Dataset {
        name: "citeseer",
        file: "citeseer.npz",
        hash: "0e71905a80ab405875cc6c7a7a15190aa35fec79",
        citation: "Giles, Bollacker and Lawrence (1998), CiteSeer; Sen et al. (2008), \"Collective classification in network data\"",
    },
    Dataset {
        name: "pubmed",
        file: "pubmed.npz",
        hash: "25d0b1bebcb08296348572ca0cebe322fdd085b0",
        citation: "Namata, London, Getoor and Huang (2012), \"Query-driven active surveying for collective classification\"",
    },
    Dataset {
        name: "amazon_photo",
        file: "amazon_electronics_photo.npz",
        hash: "97323743cb56aca9dd611f5b4b46862c1c9c6bd9",
        citation: "McAuley, Targett, Shi and van den Hengel (2015), Amazon co-purchase data",
    },
];

#[derive(clap::Args)]
pub struct FetchArgs {
    /// The network
    #[arg(value_parser = DATASETS.map(|dataset| dataset.name))]
    pub name: String,
    /// The folder that gets a folder of that name
    #[arg(long, value_name = "FOLDER", default_value = "datasets")]
    pub into: PathBuf,
    /// Another address that holds the same files
    #[arg(long, value_name = "URL")]
    pub mirror: Option<String>,
    /// Seconds to wait for a server that has gone silent
    #[arg(long, value_name = "SECONDS", default_value_t = 30, value_parser = clap::value_parser!(u64).range(1..=3600))]
    pub timeout: u64,
    /// Replace a file that is there and is not the right one
    #[arg(long)]
    pub force: bool,
}

/// A client that trusts the system's certificate authorities, as a proxy on a campus needs, or
/// Mozilla's where the system lists none.
#[allow(
    deprecated,
    reason = "the files are public and their hashes checked, and ring builds far sooner"
)]
fn agent() -> ureq::Agent {
    use ureq::tls::{Certificate, RootCerts, TlsConfig};
    let system = rustls_native_certs::load_native_certs().certs;
    let system: Vec<_> =
        system.iter().map(|certificate| Certificate::from_der(certificate).to_owned()).collect();
    let tls = TlsConfig::builder()
        .root_certs(if system.is_empty() {
            RootCerts::WebPki
        } else {
            RootCerts::new_with_certs(&system)
        })
        .unversioned_rustls_crypto_provider(rustls::crypto::ring::default_provider().into());
    ureq::Agent::config_builder().tls_config(tls.build()).build().into()
}

fn git_hash(bytes: &[u8]) -> String {
    let mut hasher = sha1_smol::Sha1::from(format!("blob {}\0", bytes.len()));
    hasher.update(bytes);
    hasher.digest().to_string()
}

enum Arrival {
    Length(u64),
    Bytes(Vec<u8>),
    End,
}

/// Streams the file to `sender` until it ends, fails, or nobody listens.
fn stream(
    url: &str,
    sender: &mpsc::Sender<std::result::Result<Arrival, String>>,
) -> std::result::Result<Arrival, String> {
    let mut body = agent().get(url).call().map_err(|error| error.to_string())?.into_body();
    let mut arrival = Arrival::Length(body.content_length().unwrap_or(0));
    let (mut reader, mut buffer) = (body.as_reader(), vec![0; 1 << 16]);
    while sender.send(Ok(arrival)).is_ok() {
        match reader.read(&mut buffer).map_err(|error| error.to_string())? {
            0 => break,
            count => arrival = Arrival::Bytes(buffer[..count].to_vec()),
        }
    }
    Ok(Arrival::End)
}

/// The client can only limit a whole transfer, which would cut off a slow line. So it runs on a
/// thread of its own, and the limit here is on silence.
fn download(
    url: &str,
    silence: Duration,
    console: &mut Console,
) -> std::result::Result<Vec<u8>, String> {
    let ((sender, receiver), url, mut bytes) = (mpsc::channel(), url.to_owned(), Vec::new());
    std::thread::spawn(move || drop(sender.send(stream(&url, &sender))));
    let bar = console.bar(0, "{bar:30} {bytes}/{total_bytes}, {eta} left");
    while bytes.len() <= MOST_BYTES {
        match receiver
            .recv_timeout(silence)
            .map_err(|_| format!("timed out after {} s of silence", silence.as_secs()))??
        {
            Arrival::Length(length) => bar.set_length(length),
            Arrival::Bytes(more) => bytes.extend(more),
            Arrival::End => return Ok(bytes),
        }
        bar.set_position(bytes.len() as u64);
    }
    Err("the server sent far more than the file holds".into())
}

/// Returns what to tell the user.
pub fn fetch(args: &FetchArgs, console: &mut Console) -> Result<String> {
    let dataset =
        DATASETS.iter().find(|dataset| dataset.name == args.name).expect("clap checked the name");
    fetch_dataset(dataset, args, console)
}

fn fetch_dataset(dataset: &Dataset, args: &FetchArgs, console: &mut Console) -> Result<String> {
    let folder = args.into.join(dataset.name);
    let (path, credit) = (
        folder.join(dataset.file),
        format!("Please cite: {}.\nThe file was prepared by {PREPARED_BY}.\n", dataset.citation),
    );
    let done = |how: &str| {
        Ok(format!(
            "{} {how}. Fit it with: calsm fit --data {}\n{credit}",
            path.display(),
            folder.display()
        ))
    };
    match std::fs::read(&path) {
        Ok(bytes) if git_hash(&bytes) == dataset.hash => return done("is already there"),
        Ok(_) if !args.force => {
            return Err(Error::Invalid(format!(
                "{} is there, but is not the published file; replace it with --force",
                path.display()
            )));
        }
        _ => {}
    }
    let url = format!(
        "{}/{}",
        args.mirror.as_deref().unwrap_or(ADDRESS).trim_end_matches('/'),
        dataset.file
    );
    let mut cause = String::new();
    for attempt in 1..=TRIES {
        console.note(&if attempt == 1 {
            format!("downloading {url}")
        } else {
            format!("{cause}; trying again ({attempt} of {TRIES})")
        });
        std::thread::sleep(Duration::from_millis(500) * (attempt - 1));
        cause = match download(&url, Duration::from_secs(args.timeout), console) {
            Ok(bytes) if git_hash(&bytes) == dataset.hash => {
                std::fs::create_dir_all(&folder)
                    .map_err(|source| Error::Write { path: folder.clone(), source })?;
                write_atomically(&path, |out| out.write_all(&bytes))?;
                return done("was downloaded, and its hash is right");
            }
            Ok(bytes) => format!("its hash is {}, not {}", git_hash(&bytes), dataset.hash),
            Err(cause) => cause,
        };
    }
    Err(Error::Failed(format!(
        "cannot download {url} ({cause}); check the connection, or name another source with --mirror"
    )))
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::io::{BufRead, BufReader, Write};

    /// The hash is that which git gives the six bytes "hello\n".
    const HELLO: Dataset = Dataset {
        name: "hello",
        file: "hello.npz",
        hash: "ce013625030ba8dba906f756967f9e9ca394464a",
        citation: "A citation",
    };
    const WHOLE: &str = "HTTP/1.1 200 OK\r\nContent-Length: 6\r\n\r\nhello\n";
    const STALLED: &str = "HTTP/1.1 200 OK\r\nContent-Length: 6\r\n\r\nhel";
    const WRONG: &str = "HTTP/1.1 200 OK\r\nContent-Length: 6\r\n\r\nwrong\n";
    const BUSY: &str = "HTTP/1.1 503 Busy\r\nContent-Length: 0\r\n\r\n";

    /// Fetches from a server on loopback that gives these replies in turn.
    fn fetch_from(replies: &'static [&str], into: &std::path::Path) -> Result<String> {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let mirror = Some(format!("http://{}/files/", listener.local_addr().unwrap()));
        let server = std::thread::spawn(move || {
            let answer = |reply: &&str| {
                let (mut socket, _) = listener.accept().unwrap();
                let request: Vec<String> = BufReader::new(&socket)
                    .lines()
                    .map(|line| line.unwrap())
                    .take_while(|line| !line.is_empty())
                    .collect();
                assert_eq!(request[0], "GET /files/hello.npz HTTP/1.1");
                socket.write_all(reply.as_bytes()).unwrap();
                socket
            };
            // The sockets stay open, so that a short reply is a stall and not an end.
            replies.iter().map(answer).collect::<Vec<_>>()
        });
        let result = fetch_dataset(
            &HELLO,
            &FetchArgs {
                name: String::new(),
                into: into.to_owned(),
                mirror,
                timeout: 1,
                force: false,
            },
            &mut Console::new(true),
        );
        assert_eq!(server.join().unwrap().len(), replies.len());
        result
    }

    #[test]
    fn an_error_and_a_stall_are_retried_and_a_good_copy_is_not_fetched_twice() {
        let folder = tempfile::tempdir().unwrap();
        assert!(
            fetch_from(&[BUSY, STALLED, WHOLE], folder.path())
                .unwrap()
                .contains("Please cite: A citation")
        );
        assert_eq!(std::fs::read(folder.path().join("hello/hello.npz")).unwrap(), b"hello\n");
        assert!(fetch_from(&[], folder.path()).unwrap().contains("already there"));
    }

    #[test]
    fn a_file_with_the_wrong_hash_is_never_written() {
        let folder = tempfile::tempdir().unwrap();
        assert!(
            fetch_from(&[WRONG; 3], folder.path()).unwrap_err().to_string().contains("its hash is")
        );
        assert_eq!(folder.path().read_dir().unwrap().count(), 0);
    }
}

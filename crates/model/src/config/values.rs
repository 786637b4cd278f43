//! The types of the settings that are not plain numbers.

use serde::de::{DeserializeOwned, Error};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// A value, or the word `"auto"`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Auto<T> {
    /// Let the data choose.
    Auto,
    /// Use this.
    Value(T),
}

impl<T> Auto<T> {
    /// The value, unless it is left to the data.
    pub fn value(self) -> Option<T> {
        match self {
            Self::Auto => None,
            Self::Value(value) => Some(value),
        }
    }
}

impl<T: Serialize> Serialize for Auto<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Auto => serializer.serialize_str("auto"),
            Self::Value(value) => value.serialize(serializer),
        }
    }
}

impl<'de, T: DeserializeOwned> Deserialize<'de> for Auto<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match serde_json::Value::deserialize(deserializer)? {
            value if value == "auto" => Ok(Self::Auto),
            value => T::deserialize(value)
                .map(Self::Value)
                .map_err(|error| D::Error::custom(format!("{error} or \"auto\""))),
        }
    }
}

/// Declares an enum whose variants are written as kebab-case words.
macro_rules! words {
    ($(#[$doc:meta])* $name:ident { $($(#[$variant_doc:meta])* $variant:ident,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
        #[serde(rename_all = "kebab-case")]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$variant_doc])* $variant,)*
        }
    };
}

words! {
    /// Where SVI runs.
    DeviceChoice {
        /// CUDA, else a hardware wgpu adapter, else the CPU; and the CPU for small networks.
        Auto,
        /// The processor's threads and vector instructions.
        Cpu,
        /// Vulkan or Metal.
        Wgpu,
        /// An NVIDIA GPU.
        Cuda,
    }
}

words! {
    /// How the posterior is fitted.
    Method {
        /// Stochastic variational inference, for any size.
        Svi,
        /// Coordinate ascent, for small or dense networks.
        Cavi,
        /// Draws from the exact posterior, for small networks.
        Mcmc,
        /// MCMC for a small network with terms, and else SVI.
        Auto,
    }
}

words! {
    /// The value of a pair that the pair covariates do not list.
    Unlisted {
        /// It has none, and so is unobserved.
        Missing,
        /// Zero.
        Zero,
    }
}

words! {
    /// Which quantities carry the Gaussian factors in SVI.
    Family {
        /// X and B, as published.
        #[serde(alias = "centered")]
        Centred,
        /// X - Z B and B, which lets an edge inform B directly.
        #[serde(alias = "non-centered")]
        NonCentred,
    }
}

words! {
    /// Whether the covariates enter the fit.
    CovariateUse {
        /// If they are related to the network, or help to predict its links.
        Auto,
        /// Without a test.
        Always,
        /// Not at all: a plain latent space model.
        Never,
    }
}

words! {
    /// What the communities are found from.
    Basis {
        /// Both, if the covariates are related to the network, and else the links.
        Auto,
        /// The positions and the edges.
        Links,
        /// Each node's own covariates alone.
        Covariates,
        /// The positions, the edges and the covariates.
        Both,
    }
}

words! {
    /// How the covariates are scaled.
    ScalingRule {
        /// TF-IDF for sparse columns and standard scores for dense ones.
        Auto,
        /// Each row to length one, as published.
        UnitRows,
        /// Left as they are.
        None,
    }
}

words! {
    /// How the pairs of a step are drawn.
    Scheme {
        /// A batch of edges, and non-edges that share an end with them. Published, and biased.
        Anchored,
        /// A batch of edges, and non-edges drawn uniformly. Unbiased.
        #[serde(alias = "unbiased")]
        Uniform,
        /// Every edge, and the non-edges at some random cyclic distances. Unbiased.
        Cyclic,
    }
}

words! {
    /// The first positions.
    Start {
        /// Principal components of the covariates averaged over neighbours, or of the graph.
        Spectral,
        /// Small random numbers, as published.
        Random,
    }
}

words! {
    /// How the values of the weight column arise.
    #[derive(Default)]
    LikelihoodChoice {
        /// A link, and then a weight whose log is normal.
        #[default]
        Lognormal,
        /// A count with the mean exp(eta). A pair that is not listed has none.
        Poisson,
        /// The same with a learnt dispersion: the negative binomial.
        Negbin,
        /// A rating, by proportional odds. A pair that is not listed has the lowest.
        Ordinal,
        /// Any real number, about eta. A pair that is not listed is unobserved.
        #[serde(alias = "gaussian")]
        Normal,
    }
}

impl LikelihoodChoice {
    /// Whether the values of a pair that is listed twice add up.
    #[doc(hidden)]
    pub fn adds_repeats(self) -> bool {
        !matches!(self, Self::Ordinal | Self::Normal)
    }
}

impl std::fmt::Display for LikelihoodChoice {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.write_str(&format!("{self:?}").to_lowercase())
    }
}

mod acknowledged;
mod existing;
mod net;
mod receiving;

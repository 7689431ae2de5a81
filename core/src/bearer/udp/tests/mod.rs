mod acknowledged;
mod legacy;
mod net;
mod receiving;

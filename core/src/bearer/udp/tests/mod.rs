mod acknowledged;
mod legacy;
mod load;
mod nat;
mod net;
mod receiving;

//! The product, tested through its library and its command line. One binary, so that it links once.

mod advice;
mod agreement;
mod awkward;
mod binding;
mod commands;
mod common;
mod coordinates;
mod expressions;
mod fetch;
mod formats;
mod guarantee;
mod library;
mod manual;
mod misbehaving;
mod models;
mod own_region_reports;
mod own_regions;
mod promises;
mod real_data;
mod reports;
mod sources;
mod sweeps;
mod trial;
mod warnings;

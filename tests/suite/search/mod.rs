//! The line search: its conditions, its settings, and its work inside argmin's solvers.

mod argmin_solvers;
mod differential;
mod drop_in;
mod settings;
mod test_functions;
mod theory;
mod wolfe;

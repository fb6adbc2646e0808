// The server serves the package's script under this name.
export {};

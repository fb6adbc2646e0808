// The gateway serves the package's script under this name.
export {};

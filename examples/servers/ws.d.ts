// The package ships no types.
declare module 'ws'

export const PAGE_CSS = `
:root {
  color-scheme: light dark;
  font: 15px/1.5 system-ui, sans-serif;
  --paper: #fff; --ink: #1b1f24; --dim: #5b636e; --line: #d5d9df; --tint: #f4f6f8;
  --accent: #1f5fd0; --good: #15773d; --bad: #c22828;
}
@media (prefers-color-scheme: dark) {
  :root {
    --paper: #14171b; --ink: #e6e9ed; --dim: #9ba4b0; --line: #39404a; --tint: #1e232a;
    --accent: #7eaeff; --good: #5fcf8b; --bad: #ff8f8f;
  }
}
[hidden] { display: none !important }
body { margin: 0; background: var(--paper); color: var(--ink) }
main { max-width: 54rem; margin: 0 auto; padding: 1.5rem 1rem 3rem }
main > * + * { margin-top: 1rem }
h1, h2 { margin: 0 auto 0 0 }
h1 { font-size: 1.5rem }
h2, label { font-size: 1rem; font-weight: 600 }
p { margin: 0.5rem 0 0 }
ul { margin: 0.5rem 0 0; padding: 0; list-style: none }
li, p, nav, #owner { overflow-wrap: anywhere }
a[href] { color: var(--accent) }
code { display: block; font-size: 0.9em; color: var(--ink) }
:focus-visible { outline: 2px solid var(--accent); outline-offset: 2px }

button, input, select {
  padding: 0.35rem 0.8rem; border: 1px solid var(--line); border-radius: 6px;
  background: var(--paper); color: inherit; font: inherit;
}
button { cursor: pointer }
button:hover { border-color: var(--accent) }
button[aria-disabled='true'] { border-color: var(--line); opacity: 0.5; cursor: default }
button.primary { border-color: var(--accent); background: var(--accent); color: var(--paper) }
input { flex: 1; min-width: 8rem }
progress {
  display: block; width: 100%; height: 6px; margin: 0.4rem 0; border: 0; border-radius: 3px;
  overflow: hidden; appearance: none; background: var(--line);
}
progress::-webkit-progress-bar { background: var(--line) }
progress::-webkit-progress-value { background: var(--accent) }
progress::-moz-progress-bar { background: var(--accent) }

.bar { display: flex; flex-wrap: wrap; align-items: center; gap: 0.5rem }
label + .bar, progress + .bar { margin-top: 0.6rem }
.gap { flex: 1 }
.unseen { position: absolute; width: 1px; height: 1px; overflow: hidden; clip-path: inset(50%) }
.card { padding: 1rem; border-radius: 8px; background: var(--tint) }
.dim, .state { color: var(--dim); font-size: 0.9rem; font-variant-numeric: tabular-nums }
.problem, .failed .state { color: var(--bad) }
.problem:empty, #stored p:empty { margin: 0 }
.done .state { color: var(--good) }

#drop { padding: 1.75rem 1rem; border: 2px dashed var(--line); border-radius: 10px; text-align: center }
#drop > p:first-child { margin: 0 0 0.75rem; font-size: 1.15rem }
.dragging #drop { border-color: var(--accent); background: var(--tint) }
#notice { min-height: 1.5em; margin: 0.5rem 0 -0.5rem; text-align: center }
.pages { justify-content: center; margin-top: 0.75rem }
.rows li { display: flex; flex-wrap: wrap; align-items: center; gap: 0.5rem; padding: 0.55rem 0; border-bottom: 1px solid var(--line) }
.rows progress { height: 4px; margin: 0.2rem 0 0 }
.rows button, .rows .problem { font-size: 0.9rem }
.about { flex: 1 1 14rem; min-width: 0; margin: 0 0.25rem }
.actions { display: flex; flex-wrap: wrap; gap: 0.5rem; margin-left: auto }
.act { min-width: 6.2rem }
.preview {
  display: grid; place-items: center; width: 3rem; height: 3rem; overflow: hidden; border-radius: 6px;
  background: var(--tint); color: var(--dim); font-size: 0.7rem; text-transform: uppercase;
}
.preview img { width: 3rem; height: 3rem; object-fit: cover }
.preview.folder::before {
  content: ''; width: 1.6rem; height: 1.25rem; background: var(--accent);
  clip-path: polygon(0 0, 38% 0, 50% 18%, 100% 18%, 100% 100%, 0 100%);
}

#stored { margin-top: 2rem }
#breadcrumbs { margin-top: 0.5rem }
#breadcrumbs a + a::before { content: '/'; display: inline-block; margin: 0 0.5rem; color: var(--dim) }
#breadcrumbs a { text-decoration: none }
#breadcrumbs [aria-current] { color: inherit }
#stored-notice:not(:empty) {
  position: sticky; bottom: 0.5rem; width: fit-content; margin: 0.75rem auto 0; padding: 0.4rem 1rem;
  border-radius: 6px; background: var(--ink); color: var(--paper); pointer-events: none;
}
`;

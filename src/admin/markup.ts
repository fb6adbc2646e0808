export const PAGE_POLICY =
  "default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'unsafe-inline'; img-src data:; frame-ancestors 'none'";

/** page/page.ts fills this in, in the browser's language. Its URLs are relative, so that it works behind a proxy's prefix. */
export const PAGE_HTML = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<title>fdfs-edge</title>
<link rel="icon" href="data:,">
<style>
  :root { color-scheme: light dark; font: 14px/1.5 system-ui, sans-serif; --line: #8884; --dim: #777 }
  body { max-width: 72rem; margin: 0 auto; padding: 1.5rem }
  header { display: flex; flex-wrap: wrap; align-items: baseline; gap: 1rem }
  h1 { margin: 0; font-size: 1.5rem }
  h2 { margin: 1.75rem 0 0.5rem; font-size: 1rem }
  .dim, th, dt, figcaption { color: var(--dim); font-weight: normal }
  .ok { color: #16924c } .degraded { color: #c07a00 } .failed { color: #d63c3c }
  #status { font-size: 1.2rem; font-weight: 600 }
  .columns { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(var(--least), 100%), 1fr)); gap: 0 1.5rem }
  figure { margin: 1rem 0 0; padding: 0.75rem; border: 1px solid var(--line); border-radius: 6px }
  output { display: block; font-size: 1.4rem; font-variant-numeric: tabular-nums }
  svg { display: block; width: 100%; height: 4rem }
  path { fill: #3d7fe033; stroke: #3d7fe0; vector-effect: non-scaling-stroke }
  table { width: 100%; border-collapse: collapse }
  th, td { padding: 0.3rem 0.75rem 0.3rem 0; border-bottom: 1px solid var(--line); text-align: left; vertical-align: top }
  th { white-space: nowrap }
  td, dd, li { overflow-wrap: anywhere }
  td:first-child, #members td:nth-child(3), #recent td:nth-child(-n + 3) { overflow-wrap: normal; word-break: keep-all }
  #checks td:last-child, #members td:nth-child(even) { min-width: 7rem }
  #recent td:nth-child(3) { white-space: pre }
  #recent td:nth-child(4) { width: 30% }
  form { display: flex; gap: 0.5rem }
  input, button { padding: 0.4rem 0.75rem; font: inherit }
  input { flex: 1; min-width: 0 }
  dl { display: grid; grid-template-columns: max-content 1fr; gap: 0.15rem 1rem }
  dd { margin: 0 }
  /* Paths and causes do not fit in columns here, so each gets a line of its own below the row's short cells. */
  @media (max-width: 48rem) {
    body { padding: 1rem }
    header { gap: 0.25rem 1rem }
    .columns { column-gap: 0.75rem }
    #recent tr, #checks tr { display: flex; flex-wrap: wrap; gap: 0.15rem 0.75rem; padding: 0.6rem 0; border-bottom: 1px solid var(--line) }
    #recent tr:has(th), #checks tr:has(th), #recent td:empty { display: none }
    #recent td, #checks td { padding: 0; border: 0 }
    #recent td:nth-child(2), #recent td:nth-child(3) { font-weight: 600; white-space: normal }
    #recent td:nth-child(n + 4) { width: 100% }
    #checks td:nth-child(2) { order: 1; width: 100% }
    #recent td:nth-child(4), #checks td:nth-child(2) { color: var(--dim) }
  }
</style>
<header>
  <h1>fdfs-edge</h1>
  <span id="status" role="status"></span>
  <span id="summary" class="dim"></span>
  <a href="metrics" data-text="metrics"></a>
</header>
<ul id="problems"></ul>
<div id="charts" class="columns" style="--least: 9.5rem"></div>
<div class="columns" style="--least: 22rem">
  <section><h2 data-text="node"></h2><table id="checks"></table></section>
  <section><h2 data-text="members"></h2><table id="members"></table></section>
</div>
<h2><label for="link" data-text="explainLink"></label></h2>
<form id="explain">
  <input id="link" required autocomplete="off">
  <button data-text="explain"></button>
</form>
<dl id="explanation" aria-live="polite"></dl>
<h2 data-text="refusals"></h2>
<table id="recent"></table>
<script type="module" src="page/page.js"></script>
</html>
`;

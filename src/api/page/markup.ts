/** browser/main.ts fills this in. Its URLs are relative, so that it works behind a proxy's prefix. */
export const pageHtml = (maxFileBytes: number, previewQuery: string): string => `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<title>Upload · fdfs-edge</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="assets/style.css">
<script type="module" src="assets/main.js"></script>
<body data-max-bytes="${maxFileBytes}" data-preview="${previewQuery}">
<main>
  <header class="bar">
    <h1>Upload</h1>
    <span id="owner" class="dim"></span>
    <button id="forget-token" hidden>Change token</button>
  </header>
  <noscript><p>This page needs JavaScript.</p></noscript>

  <form id="sign-in" class="card" hidden>
    <label for="token">Token</label>
    <div class="bar">
      <input id="token" type="password" required autocomplete="off" aria-describedby="token-problem token-help">
      <button class="primary">Use token</button>
    </div>
    <p id="token-problem" class="problem" role="alert"></p>
    <p id="token-help" class="dim">
      Ask whoever runs this server for one. They make it with
      <code>fdfs-edge sign -c mod_fastdfs.conf --api --sub NAME --scope "upload read"</code>.
      It is kept until you close this tab.
    </p>
  </form>

  <section id="drop" aria-label="Add files">
    <p>Drop files or folders here</p>
    <button id="pick-files" class="primary">Choose files</button>
    <button id="pick-folder">Choose a folder</button>
    <p id="limit" class="dim"></p>
    <input id="files" type="file" multiple hidden>
    <input id="folder" type="file" webkitdirectory hidden>
  </section>
  <p id="notice" role="status"></p>
  <p id="outcome" role="status" class="unseen"></p>

  <section id="unfinished" class="card" aria-labelledby="unfinished-title" hidden>
    <div class="bar">
      <h2 id="unfinished-title">Unfinished</h2>
      <button id="dismiss">Dismiss</button>
    </div>
    <p class="dim">
      A page cannot reopen your files by itself. Add these again, and only what the server lacks is sent.
    </p>
    <ul id="unfinished-list"></ul>
  </section>

  <section id="uploads" aria-label="Uploads" hidden>
    <div class="bar">
      <h2 id="count" tabindex="-1"></h2>
      <span id="total" class="dim"></span>
    </div>
    <progress id="progress" aria-label="All files"></progress>
    <div class="bar">
      <select id="filter" aria-label="Show">
        <option value="all">All files
        <option value="unfinished">Unfinished
        <option value="failed">Failed
        <option value="done">Done
      </select>
      <span class="gap"></span>
      <button id="pause-all"></button>
      <button id="retry-all">Retry failed</button>
      <button id="copy-all">Copy all links</button>
      <button id="clear">Clear done and failed</button>
    </div>
    <ul id="rows"></ul>
    <nav id="pages" class="bar" aria-label="Pages">
      <button id="previous">Previous</button>
      <span id="page" class="dim"></span>
      <button id="next">Next</button>
    </nav>
  </section>

  <form id="zip" class="card" hidden>
    <label for="zip-folder">Download a folder that you have uploaded</label>
    <div class="bar">
      <input id="zip-folder" required autocomplete="off" placeholder="holiday/day 1" aria-describedby="zip-problem">
      <button>Download zip</button>
    </div>
    <p id="zip-problem" class="problem" role="alert"></p>
  </form>
</main>

<template id="row">
  <li>
    <span class="preview" aria-hidden="true"></span>
    <div>
      <a class="name" target="_blank" rel="noreferrer" dir="auto"></a>
      <div class="state"></div>
      <progress></progress>
    </div>
    <button class="act"></button>
    <button class="remove">Remove</button>
  </li>
</template>
</html>
`;

// To the search, a leading hyphen means "without this word", so --workers would be a syntax error.
// Escape an option's hyphens on the way to the search's worker, which unescapes a query twice.
const QUERY_MESSAGE = 2;
const post = Worker.prototype.postMessage;
Worker.prototype.postMessage = function (message, ...rest) {
  if (message?.type === QUERY_MESSAGE) {
    const data = message.data.replace(/(^|[\s"])--(?=\w)/g, String.raw`$1\\\-\\\-`);
    message = { ...message, data };
  }
  post.call(this, message, ...rest);
};

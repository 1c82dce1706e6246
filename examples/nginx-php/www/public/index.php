<?php
// Writes down each visit. ../cron.php counts them.
file_put_contents('/data/visits', time() . "\n", FILE_APPEND | LOCK_EX);
header('Content-Type: text/plain');
echo 'PHP ', PHP_MAJOR_VERSION, ' has had ', count(file('/data/visits')), " visits\n";

<?php
$visits = is_file('/data/visits') ? count(file('/data/visits')) : 0;
file_put_contents('/data/report', "$visits\n");
echo "counted $visits visits\n";
